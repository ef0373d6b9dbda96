// save() and restore(), beside a snapshot of lru-cache by hand and beside Redis's RDB file.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { AtomicMap, restore, save, stats } from 'atomic-cells';
import { LRUCache } from 'lru-cache';
import { createClient } from 'redis';
import { keyOf } from '../harness/keys.js';
import { inNewProcess } from '../harness/process.js';
import { hasRedis, startRedis } from '../harness/redis.js';
import { check, type Entrant, figure, interleave, quick, readings, type Row } from '../harness/rows.js';
import { session } from '../harness/values.js';
import { scratchFolder } from '../peers/lmdb.js';

const SCALE = quick ? 0.01 : 1;
const ROUNDS = 3;
const TTL = 3_600_000;
const MiB = 2 ** 20;

/** 100 KB of HTML. */
const rows = Array.from(
  { length: 2000 },
  (_, row) => `<tr class="row"><td>${row * 7919}</td><td>in stock</td></tr>\n`,
);
const html = rows.join('').slice(0, 100_000);

const DATA = {
  sessions: { name: 'sessions', count: 300_000, limit: 0.5, valueOf: (id: number): object => session(id) },
  pages: { name: 'pages of 100 KB', count: 2000, limit: 1, valueOf: (id: number) => `${id}${html}` },
};
type Data = keyof typeof DATA;
type Value = object | string;

const titleOf = (data: Data) => `${DATA[data].count.toLocaleString('en')} ${DATA[data].name}`;

function filledMap(data: Data, count: number): AtomicMap<string, Value> {
  const map = new AtomicMap<string, Value>({ ttl: TTL });
  for (let id = 0; id < count; id++) map.set(keyOf(id), DATA[data].valueOf(id));
  return map;
}

/** Nanoseconds for `work`. Each round starts with no garbage, and `work` returns how to clean up after it. */
const timed = (work: () => unknown) => async () => {
  globalThis.gc?.();
  const start = performance.now();
  const cleanUp = await work();
  const time = (performance.now() - start) * 1e6;
  if (typeof cleanUp === 'function') await cleanUp();
  return time;
};

async function redisEntrants(data: Data, count: number, folder: string) {
  const server = await startRedis(folder);
  const connect = (url: string) => createClient({ url }).connect();
  const client = await connect(server.url);
  for (let first = 0; first < count; first += 1000) {
    const batch = client.multi();
    for (let id = first; id < Math.min(first + 1000, count); id++) {
      const value = DATA[data].valueOf(id);
      batch.pSetEx(keyOf(id), TTL, typeof value === 'string' ? value : JSON.stringify(value));
    }
    await batch.execAsPipeline();
  }
  const startUp = async () => {
    const second = await startRedis(folder);
    return async () => {
      const reader = await connect(second.url);
      check('DBSIZE', await reader.dbSize(), count);
      reader.destroy();
      second.stop();
    };
  };
  return {
    save: { name: "Redis's `SAVE`", sample: timed(() => client.sendCommand(['SAVE'])) },
    restore: { name: "Redis's start-up", sample: timed(startUp) },
    stop: () => (client.destroy(), server.stop()),
  };
}

async function* times(data: Data): AsyncGenerator<Row> {
  const { limit, valueOf } = DATA[data];
  const count = DATA[data].count * SCALE;
  const folder = scratchFolder();
  const [ours, json, bare] = ['ours', 'json', 'bare'].map((name) => join(folder, name));
  const map = filledMap(data, count);
  const newCache = () => new LRUCache<string, Value>({ max: count, ttl: TTL });
  const cache = newCache();
  for (let id = 0; id < count; id++) cache.set(keyOf(id), valueOf(id));
  const redis = hasRedis() ? await redisEntrants(data, count, folder) : undefined;
  const withRedis = (entrants: Entrant[], last: Entrant | undefined) =>
    last ? [...entrants, last] : entrants;

  await save(ours, { map });
  const bytes = readFileSync(ours);
  // The cache's own dump() takes time quadratic in the entries, so the peer lists them by hand, outside the timing.
  let dumped: unknown = Array.from(cache.entries(), ([key, value]) => [
    key,
    { value, ttl: TTL, start: Date.now() },
  ]);
  const savers = [
    {
      name: 'atomic-cells',
      sample: timed(async () => check('save', (await save(ours, { map })).map.count, count)),
    },
    {
      name: "`JSON.stringify` of lru-cache's entries, and a flushed write",
      limit,
      sample: timed(() => writeFileSync(json, JSON.stringify(dumped), { flush: true })),
    },
    {
      name: 'a flushed write of our file, alone',
      sample: timed(() => writeFileSync(bare, bytes, { flush: true })),
    },
  ];
  yield await interleave(`\`save\` of ${titleOf(data)}`, withRedis(savers, redis?.save), ROUNDS);
  map.dispose();
  cache.clear();
  dumped = undefined;

  const restoreOurs = async () => {
    const map = new AtomicMap<string, Value>({ ttl: TTL });
    await restore(ours, { map });
    // stats() waits for the freeing, which must not run into the next contender's turn.
    return () => (check('restore', map.size, count), map.dispose(), stats());
  };
  const loadJson = () => {
    const loaded = newCache();
    loaded.load(JSON.parse(readFileSync(json, 'utf8')) as [string, LRUCache.Entry<Value>][]);
    check('load', loaded.size, count);
  };
  const restorers = [
    { name: 'atomic-cells', sample: timed(restoreOurs) },
    { name: "a read, `JSON.parse` and lru-cache's `load`", limit, sample: timed(loadJson) },
  ];
  yield await interleave(`\`restore\` of ${titleOf(data)}`, withRedis(restorers, redis?.restore), ROUNDS);
  redis?.stop();
  rmSync(folder, { recursive: true });
}

/** The longest time between two turns of the event loop, and the most that was resident at a turn. */
async function observe(work: () => Promise<unknown>): Promise<{ pause: number; peak: number }> {
  let [last, pause, peak] = [performance.now(), 0, 0];
  const onTurn = () => {
    pause = Math.max(pause, performance.now() - last);
    last = performance.now();
    peak = Math.max(peak, process.memoryUsage.rss());
  };
  const timer = setInterval(onTurn, 1);
  await work();
  onTurn();
  clearInterval(timer);
  return { pause: pause * 1e6, peak };
}

/** The pause, and the resident memory beyond what the process had with the cells alone. */
export async function costOfSave(data: Data, count: number, file: string): Promise<number[]> {
  const map = filledMap(data, count);
  globalThis.gc?.();
  const before = process.memoryUsage.rss();
  const { pause, peak } = await observe(() => save(file, { map }));
  return [pause, peak - before];
}

/** The pause, and the resident memory beyond what the map keeps once all free pages have gone back. */
export async function costOfRestore(count: number, file: string): Promise<number[]> {
  const map = new AtomicMap({ ttl: TTL });
  const { pause, peak } = await observe(() => restore(file, { map }));
  globalThis.gc?.();
  await setTimeout(300);
  const after = process.memoryUsage.rss();
  check('restore', map.size, count);
  return [pause, peak - after];
}

async function* pausesAndMemory(data: Data, file: string): AsyncGenerator<Row> {
  const count = DATA[data].count * SCALE;
  const costs = {
    save: await inNewProcess(import.meta.url, costOfSave, data, count, file),
    restore: await inNewProcess(import.meta.url, costOfRestore, count, file),
  };
  rmSync(file);
  for (const [call, [pause, memory]] of Object.entries(costs)) {
    const work = `\`${call}\` of ${titleOf(data)}`;
    yield { ...readings(`${work}: longest pause`, pause, figure('20 ms', 20e6, 1)), unit: 'ns' };
    yield readings(`${work}: extra memory`, Math.max(memory, 0), figure('32 MiB', 32 * MiB, 1));
  }
}

export default async function* persistence(): AsyncGenerator<Row> {
  const file = join(scratchFolder(), 'cells');
  for (const data of ['sessions', 'pages'] as const) {
    yield* times(data);
    yield* pausesAndMemory(data, file);
  }
}
