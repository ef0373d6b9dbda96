// A request with a session, a rate limit and a cached page, on threads with this package's stores and under `cluster`
// with Redis: at full load, and at a quarter of capacity. Express also runs on threads with private stores, which
// answer rightly here only because each user stays on one connection.
import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { type Latency, load, loadAtRate, logInUsers, type User } from '../harness/http-load.js';
import { Pacer } from '../harness/pacer.js';
import { hasRedis, type Redis, startRedis } from '../harness/redis.js';
import { figure, interleave, quantile, quick, readings, type Row } from '../harness/rows.js';
import type { Framework, Kind } from '../peers/deployments.js';

const USERS_PER_WORKER = 32;
const ROUND_MS = quick ? 100 : 400;
const WARM_UP_ROUNDS = quick ? 0 : 12;
const FULL_LOAD_ROUNDS: Record<Framework, number> = { Express: 31, Fastify: 15 };
const FIXED_RATE_ROUNDS = 15;

interface Contender {
  readonly name: string;
  readonly kind: Kind;
  /** The targets for the time per request at full load, and for the median latency. */
  readonly limits?: { readonly fullLoad?: number; readonly latency?: number };
}

const OURS: Contender = { name: 'atomic-cells', kind: 'shared stores' };
const CLUSTER: Contender = { name: '`cluster` with Redis', kind: 'cluster', limits: { latency: 0.6 } };
const CONTENDERS: Record<Framework, readonly Contender[]> = {
  Express: [
    OURS,
    CLUSTER,
    { name: 'threads with private memory stores', kind: 'private stores', limits: { fullLoad: 1 } },
  ],
  // Batching is meant for full load, and may delay a lone command, so the peer runs both ways.
  Fastify: [
    OURS,
    CLUSTER,
    { ...CLUSTER, name: '`cluster` with Redis, auto-pipelined', kind: 'pipelined cluster' },
  ],
};

const needsRedis = ({ kind }: Contender): boolean => kind === 'cluster' || kind === 'pipelined cluster';

class Deployment {
  /** For each round at full load, the processor time for a request, in the server and its Redis. */
  readonly processorTimes: number[] = [];
  /** For each round at a fixed rate, the latency of every request. */
  readonly latencies: Latency[][] = [];
  readonly #child: ChildProcess;
  readonly #ports: Promise<number[]>;
  readonly #redis: Redis | undefined;
  #users: User[] = [];

  constructor(
    framework: Framework,
    readonly contender: Contender,
    redis?: Redis,
  ) {
    const file = new URL('../peers/deployments.js', import.meta.url);
    const args = [framework, contender.kind, redis?.url ?? ''];
    this.#child = fork(file, args, { execArgv: [], stdio: ['ignore', 2, 2, 'ipc'] });
    process.on('exit', () => this.#child.kill());
    this.#child.on('exit', (code) => {
      if (!this.#child.killed) throw new Error(`The server for "${contender.name}" ended with code ${code}.`);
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
  async roundAtFullLoad(): Promise<number> {
    const before = await this.#processorTime();
    const start = performance.now();
    const requests = await load(this.#users, ROUND_MS);
    const duration = (performance.now() - start) * 1e6;
    this.processorTimes.push(((await this.#processorTime()) - before) / requests);
    return duration / requests;
  }

  /** Runs one round, and returns its median latency. */
  async roundAtRate(pacer: Pacer, perSecond: number): Promise<number> {
    const latencies = await loadAtRate(this.#users, pacer, perSecond, ROUND_MS);
    this.latencies.push(latencies);
    return quantile(
      latencies.map(({ fromIssue }) => fromIssue),
      0.5,
    );
  }

  async stop(): Promise<void> {
    for (const user of this.#users) user.close();
    this.#child.kill();
    await once(this.#child, 'exit');
    this.#redis?.stop();
  }

  async #processorTime(): Promise<number> {
    this.#child.send('time');
    return (await this.#nextMessage<number>()) + ((await this.#redis?.processorTime()) ?? 0);
  }

  async #nextMessage<T>(): Promise<T> {
    return ((await once(this.#child, 'message')) as [T])[0];
  }
}

/** Returns the capacity of the slowest deployment, in requests a second. */
async function* atFullLoad(framework: Framework, all: readonly Deployment[]): AsyncGenerator<Row, number> {
  for (let round = 0; round < WARM_UP_ROUNDS; round++) for (const each of all) await each.roundAtFullLoad();
  for (const each of all) each.processorTimes.length = 0;
  const rounds = FULL_LOAD_ROUNDS[framework];
  const row = await interleave(
    `${framework} at full load: time per request`,
    all.map((each) => ({
      name: each.contender.name,
      limit: each.contender.limits?.fullLoad,
      sample: () => each.roundAtFullLoad(),
    })),
    rounds,
  );
  yield row;
  // This replays the rounds that have just run.
  yield await interleave(
    `${framework} at full load: processor time per request, with Redis's`,
    all.map((each) => ({ name: each.contender.name, sample: () => each.processorTimes.shift()! })),
    rounds,
  );
  return 1e9 / Math.max(...row.figures.map(({ median }) => median));
}

async function* atRate(title: string, all: readonly Deployment[], perSecond: number): AsyncGenerator<Row> {
  const pacer = new Pacer();
  yield await interleave(
    `${title}: median latency`,
    all.map((each) => ({
      name: each.contender.name,
      limit: each.contender.limits?.latency,
      sample: () => each.roundAtRate(pacer, perSecond),
    })),
    FIXED_RATE_ROUNDS,
  );
  await pacer.stop();

  /** A quantile over all rounds but the warm-up. One round has too few requests for a 99th percentile. */
  function pooled(what: string, fraction: number, from: keyof Latency): Row {
    const [ours, ...others] = all.map(({ contender, latencies }) => {
      const times = latencies
        .slice(-FIXED_RATE_ROUNDS)
        .flat()
        .map((latency) => latency[from]);
      return figure(contender.name, quantile(times, fraction));
    });
    return { ...readings(`${title}: ${what}`, ours.median, ...others), unit: 'ns' };
  }
  yield pooled('99th percentile', 0.99, 'fromIssue');
  yield pooled("median, with the generator's lateness", 0.5, 'fromSchedule');
  yield pooled("99th percentile, with the generator's lateness", 0.99, 'fromSchedule');
  yield { ...readings(`${title}: requests a second`, perSecond), unit: 'count' };
}

export default async function* server(): AsyncGenerator<Row> {
  const withRedis = hasRedis();
  if (!withRedis) console.error('redis-server is not on the PATH, so `cluster` with Redis is left out.');
  for (const framework of ['Express', 'Fastify'] as const) {
    const all: Deployment[] = [];
    for (const contender of CONTENDERS[framework]) {
      if (!needsRedis(contender)) all.push(new Deployment(framework, contender));
      else if (withRedis) all.push(new Deployment(framework, contender, await startRedis()));
    }
    // A server closes a connection that is idle for 5 s, so no user connects until every server is up.
    await Promise.all(all.map((each) => each.listening()));
    await Promise.all(all.map((each) => each.logIn()));
    const capacity = yield* atFullLoad(framework, all);
    yield* atRate(`${framework} at a quarter of capacity`, all, capacity / 4);
    await Promise.all(all.map((each) => each.stop()));
  }
}
