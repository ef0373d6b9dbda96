// RedisMap beside node-redis, with and without its client-side cache, on a redis-server on loopback.
import { getHeapStatistics } from 'node:v8';
import { AtomicMap, stats } from 'atomic-cells';
import { RedisMap } from 'atomic-cells/redis';
import { createClient } from 'redis';
import { Crew, now } from '../harness/crew.js';
import { MASK, race, ring } from '../harness/loops.js';
import { inNewProcess } from '../harness/process.js';
import { hasRedis, type Redis, startRedis } from '../harness/redis.js';
import { check, figure, interleave, quick, readings, type Row } from '../harness/rows.js';
import { config, type Sample, small } from '../harness/values.js';

const KEYS = quick ? 200 : 10_000;
const THREADS = 4;
const MISSES_PER_ROUND = 200;
const CLIENT_SIDE_CACHE = "node-redis's client-side cache";

const connectPlain = (url: string) => createClient({ url }).connect();
const connectCaching = (url: string) => createClient({ url, RESP: 3, clientSideCache: {} }).connect();
const oneOf = (text: string | null) => (JSON.parse(text!) as Sample).one;

async function* oneThread(url: string, prefix: string, what: string): AsyncGenerator<Row> {
  const map = await RedisMap.connect<Sample>(prefix, { redis: { url }, prefix });
  const [plain, caching] = await Promise.all([connectPlain(url), connectCaching(url)]);
  const keys = ring(String);
  const redisKeys = keys.map((key) => prefix + key);
  yield await race(
    `\`await get\` of a hot key in Redis: ${what}`,
    [
      {
        name: 'atomic-cells',
        async loop(count) {
          let sum = 0;
          for (let i = 0; i < count; i++) sum += (await map.get(keys[i & MASK]))!.one;
          return sum;
        },
      },
      {
        name: "node-redis's GET",
        limit: 1 / 50,
        async loop(count) {
          let sum = 0;
          for (let i = 0; i < count; i++) sum += Number((await plain.get(redisKeys[i & MASK])) !== null);
          return sum;
        },
      },
      {
        name: `${CLIENT_SIDE_CACHE}, with \`JSON.parse\``,
        limit: 1,
        async loop(count) {
          let sum = 0;
          for (let i = 0; i < count; i++) sum += oneOf(await caching.get(redisKeys[i & MASK]));
          return sum;
        },
      },
    ],
    61,
  );

  const copies = AtomicMap.named(`atomic-cells/redis:${prefix}`);
  const missing = (name: string, read: (key: string) => Promise<number>, limit?: number) => ({
    name,
    limit,
    async sample() {
      copies.clear();
      caching.clientSideCache?.clear();
      let sum = 0;
      const start = now();
      for (let i = 0; i < MISSES_PER_ROUND; i++) sum += await read(String(i));
      const cost = (now() - start) / MISSES_PER_ROUND;
      check(name, sum, MISSES_PER_ROUND);
      return cost;
    },
  });
  yield await interleave(
    `A miss: ${what}`,
    [
      missing('atomic-cells', async (key) => (await map.get(key))!.one),
      missing("node-redis's GET", async (key) => Number((await plain.get(prefix + key)) !== null), 1.5),
      missing(`${CLIENT_SIDE_CACHE}, with \`JSON.parse\``, async (key) =>
        oneOf(await caching.get(prefix + key)),
      ),
      missing('The floor: GET and PTTL together, with `JSON.parse`', async (key) => {
        const commands = ['GET', 'PTTL'].map((command) => plain.sendCommand<string>([command, prefix + key]));
        return oneOf((await Promise.all(commands))[0]);
      }),
    ],
    61,
  );
  await Promise.all([map.close(), plain.close(), caching.close()]);
}

/** A worker's way to read a key of the 1 KB values. */
let readKey: (key: string) => Promise<number>;

export async function connectThread(url: string, isOurs: boolean): Promise<void> {
  if (isOurs) {
    const map = await RedisMap.connect<Sample>('threads', { redis: { url }, prefix: 'config:' });
    readKey = async (key) => (await map.get(key))!.one;
  } else {
    const client = await connectCaching(url);
    readKey = async (key) => oneOf(await client.get(`config:${key}`));
  }
}

export async function readAll(): Promise<void> {
  for (let i = 0; i < KEYS; i++) check('A read', await readKey(String(i)), 1);
}

export function liveBytes(): number {
  // The first collection frees the garbage, and the later ones compact the pages that it leaves half empty.
  for (let count = 0; count < 3; count++) globalThis.gc?.();
  const heap = getHeapStatistics();
  return heap.used_heap_size + heap.external_memory;
}

/** How much the process grows while its threads read every key. */
export async function growth(url: string, isOurs: boolean): Promise<{ live: number; resident: number }> {
  const crew = new Crew(import.meta.url, THREADS);
  const measure = async () => ({
    live: (await crew.all(liveBytes)).reduce((sum, bytes) => sum + bytes, stats().bytes),
    resident: process.memoryUsage.rss(),
  });
  await crew.all(connectThread, url, isOurs);
  const before = await measure();
  await crew.all(readAll);
  const after = await measure();
  await crew.dismiss();
  return { live: after.live - before.live, resident: after.resident - before.resident };
}

async function* fourThreads(redis: Redis): AsyncGenerator<Row> {
  const run = async (isOurs: boolean) => {
    const before = await redis.gets();
    const bytes = await inNewProcess(import.meta.url, growth, redis.url, isOurs);
    return { ...bytes, gets: (await redis.gets()) - before };
  };
  const [ours, theirs] = [await run(true), await run(false)];
  const peer = `${CLIENT_SIDE_CACHE} in each thread`;
  const share = (gets: number) => (100 * gets) / (THREADS * KEYS);
  yield {
    ...readings(
      'Four threads read the same 10,000 keys of 1 KB: the reads that are a GET',
      share(ours.gets),
      figure('One GET for each key', share(KEYS), 1),
      figure(peer, share(theirs.gets)),
    ),
    unit: 'percent',
  };
  yield readings(
    'Those four threads: the memory that they keep, in heaps and in cells',
    ours.live,
    figure(peer, theirs.live, 0.5),
  );
  yield readings(
    'Those four threads: the growth of resident memory',
    ours.resident,
    figure(peer, theirs.resident, 0.5),
  );
}

export default async function* redisSuite(): AsyncGenerator<Row> {
  if (!hasRedis()) return console.error('redis-server is not on the PATH, so RedisMap is left out.');
  const redis = await startRedis();
  const writer = await connectPlain(redis.url);
  for (const [prefix, value] of [
    ['small:', small()],
    ['config:', config()],
  ] as const) {
    const entry = (id: number): [string, string] => [prefix + id, JSON.stringify({ ...value, id })];
    await writer.mSet(Array.from({ length: KEYS }, (_, id) => entry(id)));
  }
  await writer.close();
  yield* oneThread(redis.url, 'small:', 'a small record');
  yield* oneThread(redis.url, 'config:', '1 KB');
  yield* fourThreads(redis);
  redis.stop();
}
