// What a large AtomicMap keeps resident, and how long its callers pause when much of it is freed.
import { setImmediate as turn, setTimeout } from 'node:timers/promises';
import { AtomicMap, stats } from 'atomic-cells';
import { Crew } from '../../harness/crew.js';
import { keyOf } from '../../harness/keys.js';
import { inNewProcess } from '../../harness/process.js';
import { check, figure, interleave, quick, readings, type Row } from '../../harness/rows.js';

const SCALE = quick ? 0.01 : 1;
const MiB = 2 ** 20;
const MAX_BYTES = 64 * MiB;
const rss = (): number => process.memoryUsage.rss();

const text = Buffer.alloc(100_000, 'x').toString('latin1');

/** Writes as much as the cache of 64 MiB holds, in values of 50 B to 100 kB. */
export function writeMixed(step: number): void {
  const cache = AtomicMap.named<string, string>('cache');
  for (let bytes = 0; bytes < MAX_BYTES * SCALE;) {
    const size = Math.ceil(50 * 2000 ** Math.random());
    cache.set(`${step}:${bytes}`, text.slice(0, size));
    bytes += size;
  }
  cache.dispose();
}

/** Resident growth. With `tiny` the cache keeps one entry, which leaves the growth of the threads' own heaps. */
export async function writersInTurn(threads: number, tiny: boolean): Promise<number> {
  AtomicMap.named('cache', tiny ? { maxEntries: 1 } : { maxBytes: MAX_BYTES });
  const crew = new Crew(import.meta.url, threads);
  await crew.all(idle);
  const before = rss();
  for (let step = 0; step < 2 * threads; step++) await crew.ask(step % threads, writeMixed, step);
  const grown = Math.max(rss() - before, 0);
  await crew.dismiss();
  return grown;
}

export function idle(): void {}

/** Resident growth when the map is full, and 300 ms after it was emptied. */
export async function leftAfterClear(): Promise<number[]> {
  const map = new AtomicMap<number, string>();
  const before = rss();
  for (let key = 0; key < 400_000 * SCALE; key++) map.set(key, text.slice(0, 500));
  const full = rss();
  map.clear();
  await setTimeout(300);
  return [full, rss()].map((bytes) => Math.max(bytes - before, 0));
}

type Sessions = AtomicMap<string, { user: number }>;

const PAUSES = {
  '`stats()`': (map: Sessions) => check('bytes', map.stats().bytes, 0),
  '`clear()`': (map: Sessions) => map.clear(),
};

/** Nanoseconds for the call, and for freeing the entries. The process's stats() waits for the freeing. */
export async function pauseOf(call: keyof typeof PAUSES): Promise<number[]> {
  const ttl = 3000 * SCALE;
  const map: Sessions = new AtomicMap({ ttl });
  for (let user = 0; user < 1e6 * SCALE; user++) map.set(keyOf(user), { user });
  await setTimeout(ttl + 10);
  const start = performance.now();
  PAUSES[call](map);
  const end = performance.now();
  check('size', map.size, 0);
  check('stats().values', stats().values, 0);
  return [end - start, performance.now() - start].map((milliseconds) => milliseconds * 1e6);
}

function handlePerRequest(): Promise<Row> {
  const large = AtomicMap.named<number, string>('large');
  for (let key = 0; key < 1000 * SCALE; key++) large.set(key, text);
  const requests = (name: string) => async () => {
    const start = performance.now();
    for (let count = 0; count < 2000; count++) {
      check('get', AtomicMap.named(name).get('absent'), undefined);
      await turn();
    }
    return ((performance.now() - start) * 1e6) / 2000;
  };
  return interleave(
    'A request that calls `named()` on a map of 100 MB',
    [
      { name: 'atomic-cells', sample: requests('large') },
      { name: 'on an empty map', limit: 1.1, sample: requests('empty') },
    ],
    101,
  );
}

export default async function* mapMemory(): AsyncGenerator<Row> {
  const { url } = import.meta;
  const bound = figure('`maxBytes`', MAX_BYTES, 2);
  for (const threads of [8, 32]) {
    const count = quick ? 2 : threads;
    const grown = await inNewProcess(url, writersInTurn, count, false);
    const floor = await inNewProcess(url, writersInTurn, count, true);
    const work = `${threads} threads write to a cache in turn`;
    yield readings(work, grown, bound, figure('a cache of one entry', floor));
    yield readings(`${work}, less the growth with one entry`, Math.max(grown - floor, 0), bound);
  }
  const [full, left] = await inNewProcess(url, leftAfterClear);
  yield readings(
    'What is left of a large map, 300 ms after `clear()`',
    left,
    figure('when it was full', full, 0.1),
  );
  for (const call of Object.keys(PAUSES) as (keyof typeof PAUSES)[]) {
    const [pause, freeing] = await inNewProcess(url, pauseOf, call);
    const row = readings(
      `${call} after a million entries expire`,
      pause,
      figure('freeing them', freeing, 0.1),
    );
    yield { ...row, unit: 'ns' };
  }
  yield await handlePerRequest();
}
