// How often a cache misses, beside LRU: on streams of keys that are inserted when they miss, on keys that are
// read once long after they were written, and after a scan.
import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { AtomicMap } from 'atomic-cells';
import { LRUCache } from 'lru-cache';
import { pick } from '../../harness/keys.js';
import { check, figure, quick, readings, type Row } from '../../harness/rows.js';

const REQUESTS = quick ? 5000 : 500_000;
const KEYS = REQUESTS / 10;

/** The key of rank r comes about 1/r as often as the first. */
function popular(): number {
  return Math.floor(KEYS ** (pick(1e9) / 1e9));
}

/** LRU is at its best on the last pattern. */
const PATTERNS: Record<string, (step: number) => number> = {
  'Zipf keys and scans': (step) => (step % (KEYS / 2) < KEYS / 8 ? KEYS + step : popular()),
  'drifting popularity': (step) => Math.floor(step / 10) - popular(),
};

/** One key a line. The file may be gzipped. */
function readTrace(path: string): string[] {
  let text;
  try {
    const bytes = readFileSync(path);
    text = (bytes[0] === 0x1f && bytes[1] === 0x8b ? gunzipSync(bytes) : bytes).toString();
  } catch (error) {
    text = stop(`The trace ${path} cannot be read: ${(error as Error).message}`);
  }
  if (text.includes('\0')) stop(`The trace ${path} is not UTF-8 text.`);
  const keys = text.trim().split(/\s*[\r\n]\s*/);
  return keys[0] === '' ? stop(`The trace ${path} has no keys.`) : keys;
}

function stop(message: string): never {
  console.error(message);
  process.exit(1);
}

interface Cache<K, V> {
  get(key: K): unknown;
  set(key: K, value: V): unknown;
}

function missed(keys: readonly string[], cache: Cache<string, 1>): number {
  let misses = 0;
  for (const key of keys) {
    if (cache.get(key) !== undefined) continue;
    cache.set(key, 1);
    misses++;
  }
  return (100 * misses) / keys.length;
}

/** Ours may be `points` above LRU's. */
function rowOf(work: string, [ours, lru]: readonly number[], points?: number): Row {
  const limit = points === undefined ? undefined : (lru + points) / lru;
  return { ...readings(work, ours, figure('lru-cache', lru, limit)), unit: 'percent' };
}

function* compare(
  name: string,
  keys: readonly string[],
  results: number[][],
  points?: number,
): Generator<Row> {
  const distinct = new Set(keys).size;
  for (const percent of [1, 10]) {
    const room = Math.max(Math.floor((distinct * percent) / 100), 1);
    const result = [
      missed(keys, new AtomicMap({ maxEntries: room })),
      missed(keys, new LRUCache<string, 1>({ max: room })),
    ];
    results.push(result);
    yield rowOf(`Misses on ${name}, with room for ${percent} % of the keys`, result, points);
  }
}

/** Fills the cache with dead entries. Then writes keys, and reads each once, `delay` writes later. */
function missedLate(cache: Cache<number, string>, room: number, delay: number, value: string): number {
  for (let key = -room; key < 0; key++) {
    cache.set(key, value);
    cache.get(key);
  }
  let misses = 0;
  for (let key = 0; key < 6 * room; key++) {
    cache.set(key, value);
    if (key >= delay && cache.get(key - delay) === undefined && key >= 4 * room) misses++;
  }
  return (100 * misses) / (2 * room);
}

/** A quarter of the cache is read. Then five times its room of new keys are written. */
function missedAfterScan(cache: Cache<number, string>, room: number, value: string): number {
  const hot = Math.floor(room / 4);
  for (let key = 0; key < hot + 5 * room; key++) {
    cache.set(key, value);
    if (key < hot) cache.get(key);
  }
  let misses = 0;
  for (let key = 0; key < hot; key++) if (cache.get(key) === undefined) misses++;
  return (100 * misses) / hot;
}

function* lateReadsAndScans(bound: 'maxEntries' | 'maxBytes', room: number, length: number): Generator<Row> {
  const value = 'x'.repeat(length);
  const each = bound === 'maxBytes' ? new AtomicMap<number, string>().set(0, value).stats().bytes : 1;
  const ours = (): AtomicMap<number, string> => new AtomicMap({ [bound]: room * each });
  const lru = (): LRUCache<number, string> => new LRUCache({ max: room });
  const setting = `${room.toLocaleString('en')} values of ${length.toLocaleString('en')} B under \`${bound}\``;
  // Each read also refreshes an entry in LRU, which so survives a delay of half its room.
  const delay = Math.floor(0.4 * room);
  check('lru-cache on late reads', missedLate(lru(), room, delay, value), 0);
  const late = readings(
    `Misses on keys read ${delay.toLocaleString('en')} writes later, with room for ${setting}`,
    missedLate(ours(), room, delay, value),
    figure('the target (lru-cache misses none)', 5, 1),
  );
  yield { ...late, unit: 'percent' };
  const scanned = [ours(), lru()].map((cache) => missedAfterScan(cache, room, value));
  yield rowOf(`Misses on hot keys after a scan, with room for ${setting}`, scanned, -95);
}

export default function* hitRatio(traces: readonly string[]): Generator<Row> {
  const results: number[][] = [];
  for (const path of traces) yield* compare(basename(path).split('.')[0], readTrace(path), results, 1);
  const mean = (index: number): number =>
    results.reduce((sum, each) => sum + each[index], 0) / results.length;
  if (results.length > 0) yield rowOf('Misses on the traces, on average', [mean(0), mean(1)], -2);
  for (const [name, next] of Object.entries(PATTERNS)) {
    const keys = Array.from({ length: REQUESTS }, (_, step) => String(next(step)));
    yield* compare(`${name} (made up)`, keys, []);
  }
  yield* lateReadsAndScans('maxEntries', quick ? 100 : 10_000, 10);
  yield* lateReadsAndScans('maxBytes', quick ? 100 : 30_000, 2000);
}
