// The app of examples/server: on threads with this package's stores, under `cluster` with Redis, and on threads
// with private stores. Private stores answer rightly here only because each user stays on one connection.
// The last contender is the floor: the time of Express and its middleware, with the least that any store can do.
import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { load, logInUsers, processorTime, type User } from '../harness/http-load.js';
import { hasRedis, type Redis, startRedis } from '../harness/redis.js';
import { interleave, quick, type Row } from '../harness/rows.js';
import type { Kind } from '../peers/deployments.js';

const USERS_PER_WORKER = 32;
const ROUND_MS = quick ? 100 : 400;
const WARM_UP_ROUNDS = quick ? 0 : 12;
const ROUNDS = 31;

const children: ChildProcess[] = [];

class Deployment {
  /** For each round, the processor time for a request: of the server with its Redis, and of the load generator. */
  readonly times: { server: number; generator: number }[] = [];
  readonly #child: ChildProcess;
  readonly #ports: Promise<number[]>;
  readonly #redis: Redis | undefined;
  #users: User[] = [];

  constructor(
    readonly name: string,
    kind: Kind,
    redis?: Redis,
  ) {
    const file = new URL('../peers/deployments.js', import.meta.url);
    this.#child = fork(file, [kind, redis?.url ?? ''], { execArgv: [], stdio: ['ignore', 2, 2, 'ipc'] });
    children.push(this.#child);
    this.#child.on('exit', (code) => {
      if (!this.#child.killed) throw new Error(`The server for "${name}" ended with code ${code}.`);
    });
    this.#redis = redis;
    this.#ports = this.#nextMessage();
  }

  async listening(): Promise<void> {
    await this.#ports;
  }

  async logIn(): Promise<void> {
    this.#users = await logInUsers(await this.#ports, USERS_PER_WORKER);
  }

  /** Runs one round, and returns its duration over the number of requests. */
  async round(): Promise<number> {
    const serverBefore = await this.#processorTime();
    const [generatorBefore, start] = [processorTime(), performance.now()];
    const requests = await load(this.#users, ROUND_MS);
    const [generator, duration] = [processorTime() - generatorBefore, (performance.now() - start) * 1e6];
    const server = (await this.#processorTime()) - serverBefore;
    this.times.push({ server: server / requests, generator: generator / requests });
    return duration / requests;
  }

  logOut(): void {
    for (const user of this.#users) user.close();
  }

  async #processorTime(): Promise<number> {
    this.#child.send('time');
    return (await this.#nextMessage<number>()) + ((await this.#redis?.processorTime()) ?? 0);
  }

  async #nextMessage<T>(): Promise<T> {
    return ((await once(this.#child, 'message')) as [T])[0];
  }
}

export default async function* server(): AsyncGenerator<Row> {
  const stopChildren = () => children.forEach((child) => child.kill());
  process.on('exit', stopChildren);

  const redis = hasRedis() ? await startRedis() : undefined;
  if (!redis) console.error('redis-server is not on the PATH, so `cluster` with Redis is left out.');
  const cluster = redis ? [new Deployment('`cluster`, with Redis stores', 'cluster', redis)] : [];
  const privateStores = new Deployment("threads, with the hosts' private memory stores", 'private stores');
  const all = [
    new Deployment('atomic-cells', 'shared stores'),
    ...cluster,
    privateStores,
    new Deployment('threads, with private stores that never touch a session', 'floor'),
  ];
  // A server closes a connection that is idle for 5 s, so no user connects until every server is up.
  await Promise.all(all.map((each) => each.listening()));
  await Promise.all(all.map((each) => each.logIn()));
  for (let round = 0; round < WARM_UP_ROUNDS; round++) for (const each of all) await each.round();
  for (const each of all) each.times.length = 0;

  yield await interleave(
    'An Express request with a session, a rate limit and a cached page: time per request at full load',
    all.map((each) => ({
      name: each.name,
      limit: cluster.includes(each) ? 1 / 1.75 : each === privateStores ? 1 : undefined,
      sample: () => each.round(),
    })),
    ROUNDS,
  );

  /** Another cost of the rounds that have just run. */
  const rowOf = (work: string, cost: (times: Deployment['times'][number]) => number): Promise<Row> =>
    interleave(
      work,
      all.map((each) => {
        const costs = each.times.map(cost);
        return {
          name: each.name,
          limit: cluster.includes(each) ? 0.55 : undefined,
          sample: () => costs.shift()!,
        };
      }),
      ROUNDS,
    );
  yield await rowOf("Its processor time, in all of the server's processes and Redis", ({ server }) => server);
  yield await rowOf("The same, with the load generator's", ({ server, generator }) => server + generator);

  for (const each of all) each.logOut();
  stopChildren();
  await Promise.all(children.map((child) => once(child, 'exit')));
  redis?.stop();
}
