// Starts two processes that share a cache and a config through Redis, changes both, and checks every thread's answer.
// If it has started Redis itself, it then stops and restarts Redis under a steady load.
import { type ChildProcess, fork } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { createClient } from 'redis';
import { type LocalServer, startLocalServer } from './local-server';
import type { Request, Response } from './service';
import { MAX_STALENESS } from './state';

function check(isRight: boolean, claim: string): void {
  console.log(`${isRight ? 'ok    ' : 'FAILED'} ${claim}`);
  if (!isRight) process.exitCode = 1;
}

async function ask(service: ChildProcess, request: Request = {}): Promise<Response> {
  service.send(request);
  return ((await once(service, 'message')) as [Response])[0];
}

const allSay = ({ answers }: Response, expected: string) => answers.every((answer) => answer === expected);

/** Whether every thread gives this answer, at the latest to a request that starts `limit` ms from now. */
async function comesToSay(service: ChildProcess, expected: string, limit: number): Promise<boolean> {
  for (const deadline = performance.now() + limit; ; await sleep(5)) {
    const isLast = performance.now() > deadline;
    const isRight = allSay(await ask(service), expected);
    if (isRight || isLast) return isRight;
  }
}

/** Stands for any other program that writes to Redis. */
async function runCommand(url: string, ...words: string[]): Promise<void> {
  // Each of its errors also rejects a call.
  const client = createClient({ url, socket: { reconnectStrategy: false } }).on('error', () => {});
  await client.connect();
  await client.sendCommand(words).finally(() => client.destroy());
}

const OUTAGE = 3000;

/** Kills Redis under load, and starts it again. */
async function showOutage(server: LocalServer, services: ChildProcess[]): Promise<void> {
  const askAll = (request?: Request) => Promise.all(services.map((service) => ask(service, request)));
  const before = await askAll({ startsLoad: true });
  await sleep(500);
  const killedAt = performance.now();
  await server.kill();
  await sleep(OUTAGE);
  const during = await askAll();
  const growth = (name: 'served' | 'queries' | 'redisErrors') =>
    during.reduce((sum, response, index) => sum + response[name] - before[index]![name], 0);
  check(
    during.every((response) => allSay(response, '3 CHF')) && growth('redisErrors') > 0,
    'Redis is killed under load. Each thread has the price from the database, and the last good config.',
  );
  check(
    growth('queries') <= services.length * Math.ceil((performance.now() - killedAt) / MAX_STALENESS),
    `Meanwhile ${growth('served')} requests are served, with ${growth('queries')} queries.`,
  );
  await server.start();
}

async function main(args: string[]): Promise<void> {
  if (args.length > 1 || !/^rediss?:\/\//.test(args[0] ?? 'redis://')) {
    throw new Error('Usage: npm run start:redis [-- redis://HOST:PORT]');
  }
  const local = args.length === 0 ? await startLocalServer() : undefined;
  const url = local?.url ?? args[0]!;
  const namespace = `atomic-cells-example:${randomUUID()}:`;
  const set = (key: string, json: string) => runCommand(url, 'SET', namespace + key, json, 'EX', '600');
  await set('config', '{"currency":"EUR"}');

  const start = () =>
    fork(require.resolve('./service'), {
      env: { ...process.env, LOCATION: JSON.stringify({ url, namespace }) },
    });
  const [a, b] = [start(), start()];
  const fail = () => process.exit(1);
  for (const service of [a, b]) service.on('exit', fail);
  const bothSay = async (expected: string, limit: number) =>
    (await Promise.all([a, b].map((service) => comesToSay(service, expected, limit)))).every(Boolean);

  const first = await ask(a);
  check(allSay(first, '3 EUR') && first.queries === 1, 'Two threads of process A miss, and share one query.');
  const second = await ask(b);
  check(
    allSay(second, '3 EUR') && second.queries === 0,
    'Process B finds that price in Redis, with no query.',
  );

  check(
    allSay(await ask(a, { price: 4 }), '4 EUR'),
    "A thread of A sets a price, and A's next reads have it.",
  );
  check(await comesToSay(b, '4 EUR', MAX_STALENESS), 'B has it within maxStaleness.');

  await set('price:tea', '5');
  check(
    await bothSay('5 EUR', MAX_STALENESS),
    'Another client sets the price, and all four threads have it.',
  );
  await set('config', '{"currency":"CHF"}');
  check(await bothSay('5 CHF', 30_000), 'It sets the config, and all four threads have that too.');

  if (local !== undefined) {
    await showOutage(local, [a, b]);
    await set('price:tea', '6');
    const hasRecovered = await bothSay('6 CHF', 30_000);
    check(
      hasRecovered && (await ask(a)).failed + (await ask(b)).failed === 0,
      'Redis is back, and all four threads have its new price. No request has failed.',
    );
  }

  for (const service of [a, b]) service.off('exit', fail).kill();
  await Promise.all([a, b].map((service) => once(service, 'exit')));
  await runCommand(url, 'DEL', `${namespace}config`, `${namespace}price:tea`);
}

process.on('SIGTERM', () => process.exit(1));
main(process.argv.slice(2)).then(
  () => process.exit(),
  (error: unknown) => {
    console.error(String(error));
    process.exit(1);
  },
);
