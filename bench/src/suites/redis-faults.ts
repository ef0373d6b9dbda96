// RedisMap on a bad day: how soon it recovers from each fault under steady reads, and what a burst of calls costs.
import { setTimeout as sleep } from 'node:timers/promises';
import { RedisMap } from 'atomic-cells/redis';
import { createClient } from 'redis';
import { inNewProcess } from '../harness/process.js';
import { Proxy } from '../harness/proxy.js';
import { freePort, hasRedis, type Redis, startRedis } from '../harness/redis.js';
import { check, figure, quick, readings, type Row } from '../harness/rows.js';
import { small } from '../harness/values.js';

const ROUND_TRIP = 20;
const READS_PER_MS = 2;
/** Longer than the default timeout, so that calls expire. */
const FAULT_LENGTH = quick ? 200 : 6000;
const WATCH_AFTER = quick ? 200 : 4000;
/** A read that takes longer has not fully recovered, even if it succeeds. */
const SLOW_READ = 10 * ROUND_TRIP;

interface Scene {
  readonly proxy: Proxy;
  readonly redis: Redis;
}

async function impair(proxy: Proxy, changes: Partial<Proxy>): Promise<void> {
  const { port, delay, bytesPerMs, silences } = proxy;
  Object.assign(proxy, changes);
  await sleep(FAULT_LENGTH);
  Object.assign(proxy, { port, delay, bytesPerMs, silences });
}

/** Each resolves as its fault ends. Links that were silenced stay so. */
const FAULTS: Record<string, (scene: Scene) => Promise<unknown>> = {
  async down({ proxy }) {
    const port = await freePort();
    proxy.cutAll();
    return impair(proxy, { port });
  },
  silence: ({ proxy }) => impair(proxy, { silences: () => true }),
  'silent notices': ({ proxy }) => impair(proxy, { silences: (link) => link.isTracking }),
  delay: ({ proxy }) => impair(proxy, { delay: 3000 }),
  'slow link': ({ proxy }) => impair(proxy, { bytesPerMs: 2 }),
  async failover({ proxy, redis }) {
    const next = await startRedis();
    proxy.port = next.port;
    await redis.run('REPLICAOF', '127.0.0.1', String(await freePort()));
  },
  pause: () => Promise.resolve(Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, FAULT_LENGTH)),
};

interface Recovery {
  /** Milliseconds from the fault's end to the start of the last read that failed or was slow. */
  readonly time: number;
  readonly hotGets: number;
}

/** Half of the reads are of one hot key, and each of the others is a miss. It must run in a process of its own. */
export async function recovery(fault: string): Promise<Recovery> {
  const redis = await startRedis();
  const proxy = new Proxy(redis.port, ROUND_TRIP);
  await proxy.listen();
  const map = await RedisMap.connect('faults', { redis: { url: proxy.url }, prefix: 'p:', onError() {} });
  await map.set('hot', small());
  let [reads, hotGets, lastBadStart] = [0, 0, 0];
  proxy.onRequest = (data) => (hotGets += data.toString().split('GET\r\n$5\r\np:hot').length - 1);
  const pending = new Set<Promise<unknown>>();
  const read = async (key: string) => {
    const start = performance.now();
    const hasFailed = await map.get(key).then(
      () => false,
      () => true,
    );
    if (hasFailed || performance.now() - start > SLOW_READ) lastBadStart = Math.max(lastBadStart, start);
  };
  const began = performance.now();
  const traffic = setInterval(() => {
    while (reads < (performance.now() - began) * READS_PER_MS) {
      const call: Promise<unknown> = read(++reads % 2 ? 'hot' : String(reads)).then(() =>
        pending.delete(call),
      );
      pending.add(call);
    }
  }, 2);
  await sleep(500);
  await FAULTS[fault]({ proxy, redis });
  const endedAt = performance.now();
  await sleep(WATCH_AFTER);
  clearInterval(traffic);
  await Promise.all(pending);
  await map.close();
  // The servers end with the process.
  setImmediate(() => process.exit());
  return { time: Math.max(lastBadStart - endedAt, 0), hotGets };
}

async function* faults(): AsyncGenerator<Row> {
  // They run in turn. Together they would fill two cores, and leave no time to work off a backlog.
  const results: Recovery[] = [];
  for (const fault of Object.keys(FAULTS)) results.push(await inNewProcess(import.meta.url, recovery, fault));
  const worst = (name: keyof Recovery) => Math.max(...results.map((result) => result[name]));
  yield {
    ...readings(
      'From the end of a fault to the last read that fails or is slow, at worst',
      worst('time') * 1e6,
      figure('2 s', 2e9, 1),
    ),
    unit: 'ns',
  };
  const length = FAULT_LENGTH + WATCH_AFTER;
  yield {
    ...readings(
      'GETs of a hot key during and after a fault, at worst',
      worst('hotGets'),
      figure('One for each round trip', length / ROUND_TRIP, 1),
      figure('One for each caller', (length * READS_PER_MS) / 2),
    ),
    unit: 'count',
  };
}

const BURST = quick ? 2000 : 200_000;

/** Makes all the calls at once, with default options. Any failure ends the benchmark. */
export async function burst(url: string, prefix: string, isOurs: boolean, writes: boolean) {
  const value = small();
  const client = isOurs
    ? await RedisMap.connect<typeof value>('burst', { redis: { url }, prefix })
    : await createClient({ url, commandOptions: { timeout: 0 } }).connect();
  const call =
    client instanceof RedisMap
      ? (key: string) => (writes ? client.set(key, value) : client.get(key))
      : (key: string) =>
          writes ? client.set(prefix + key, JSON.stringify(value)) : client.get(prefix + key);
  const [memory, usage] = [process.memoryUsage.rss(), process.cpuUsage()];
  const results = await Promise.all(Array.from({ length: BURST }, (_, index) => call(String(index))));
  const { user, system } = process.cpuUsage(usage);
  if (!writes) check('The reads that found a value', results.filter(Boolean).length, BURST);
  await client.close();
  return { time: (user + system) * 1e3, memory: process.resourceUsage().maxRSS * 1024 - memory };
}

async function* bursts(): AsyncGenerator<Row> {
  const redis = await startRedis();
  for (const writes of [true, false]) {
    const ours = await inNewProcess(import.meta.url, burst, redis.url, 'ours:', true, writes);
    const theirs = await inNewProcess(import.meta.url, burst, redis.url, 'theirs:', false, writes);
    const work = `200,000 ${writes ? 'writes' : 'reads'} at once: processor time`;
    yield { ...readings(work, ours.time, figure('node-redis', theirs.time, 3)), unit: 'ns' };
    yield readings(
      `The growth of resident memory for those ${writes ? 'writes' : 'reads'}`,
      ours.memory,
      figure('node-redis', theirs.memory, 2),
    );
  }
  redis.stop();
}

export default async function* redisFaultsSuite(): AsyncGenerator<Row> {
  if (!hasRedis()) return;
  yield* faults();
  yield* bursts();
}
