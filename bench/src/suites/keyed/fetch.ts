// AtomicMap.fetch beside lru-cache's: hits, misses, and many callers that wait for one load.
import { setImmediate as turn } from 'node:timers/promises';
import { AtomicMap, type FetchOptions } from 'atomic-cells';
import { LRUCache } from 'lru-cache';
import '../../harness/application.js';
import { keyOf, pick } from '../../harness/keys.js';
import { race } from '../../harness/loops.js';
import { check, type Entrant, interleave, quick, type Row } from '../../harness/rows.js';

const ROUNDS = 61;
const KEYS = 10_000;
const TTL = 3_600_000;

const idOf = (key: string): number => Number(key.slice(key.indexOf(':') + 1));
const load = (key: string): Promise<number> => Promise.resolve(idOf(key));

async function hits(work: string, ttl?: number, options?: FetchOptions<number>): Promise<Row> {
  const map = new AtomicMap<string, number>({ maxEntries: KEYS, ttl });
  const cache = new LRUCache<string, number>({ max: KEYS, ttl, fetchMethod: load });
  for (let id = 0; id < KEYS; id++) await Promise.all([map.fetch(keyOf(id), load), cache.fetch(keyOf(id))]);
  const contenders = [
    {
      name: 'atomic-cells',
      async loop(count: number) {
        let right = 0;
        for (let i = 0, id; i < count; i++)
          if ((await map.fetch(keyOf((id = pick(KEYS))), load, options)) === id) right++;
        return right;
      },
    },
    {
      name: "lru-cache's `fetch` (private)",
      limit: 1.15,
      async loop(count: number) {
        let right = 0;
        for (let i = 0, id; i < count; i++) if ((await cache.fetch(keyOf((id = pick(KEYS))))) === id) right++;
        return right;
      },
    },
    {
      name: 'our `get`, in a promise',
      async loop(count: number) {
        let right = 0;
        for (let i = 0, id; i < count; i++)
          if ((await Promise.resolve(map.get(keyOf((id = pick(KEYS)))))) === id) right++;
        return right;
      },
    },
  ];
  const row = await race(work, contenders, ROUNDS);
  check('Loads', map.stats().loads, KEYS);
  return row;
}

function misses(): Promise<Row> {
  const map = new AtomicMap<string, number>({ maxEntries: KEYS });
  const cache = new LRUCache<string, number>({ max: KEYS, fetchMethod: load });
  let [ourId, theirId] = [0, 0];
  const contenders = [
    {
      name: 'atomic-cells',
      async loop(count: number) {
        let right = 0;
        for (let i = 0; i < count; i++) if ((await map.fetch(keyOf(++ourId), load)) === ourId) right++;
        return right;
      },
    },
    {
      name: "lru-cache's `fetch` (private)",
      async loop(count: number) {
        let right = 0;
        for (let i = 0; i < count; i++) if ((await cache.fetch(keyOf(++theirId))) === theirId) right++;
        return right;
      },
    },
  ];
  return race('`fetch` that misses, with a loader that answers at once', contenders, ROUNDS);
}

/** The time until every one of `count` callers has the outcome of one load. */
function waiters(name: string, count: number, fails: boolean, limit?: number): Entrant {
  const outcome = fails ? new Error('down') : 1;
  const loader = () => turn().then(() => (fails ? Promise.reject(outcome as Error) : 1));
  return {
    name,
    limit,
    async sample() {
      using map = new AtomicMap<string, number>();
      const start = performance.now();
      const calls = Array.from({ length: count }, () =>
        map.fetch('key', loader).catch((error: unknown) => error),
      );
      const outcomes = await Promise.all(calls);
      const elapsed = performance.now() - start;
      check('Callers served', outcomes.filter((each) => each === outcome).length, count);
      check('Loads', map.stats().loads, 1);
      return elapsed * 1e6;
    },
  };
}

/** As many plain async functions await one promise. What more of them cost is the garbage collector's work. */
function awaiters(name: string, count: number): Entrant {
  return {
    name,
    async sample() {
      const start = performance.now();
      const loaded = turn(1);
      const outcomes = await Promise.all(Array.from({ length: count }, async () => await loaded));
      const elapsed = performance.now() - start;
      check('Callers served', outcomes.filter((each) => each === 1).length, count);
      return elapsed * 1e6;
    },
  };
}

export default async function* fetch(): AsyncGenerator<Row> {
  yield hits('`fetch` that hits a number, 10,000 keys');
  yield hits('`fetch` that hits, with a ttl and `refreshAfter`', TTL, { refreshAfter: TTL / 2 });
  yield misses();
  const few = quick ? 10 : 1000;
  for (const fails of [false, true]) {
    yield interleave(`10,000 callers wait for one load that ${fails ? 'fails' : 'succeeds'}`, [
      waiters('atomic-cells', 10 * few, fails),
      waiters('1,000 callers', few, fails, 20),
    ]);
  }
  yield interleave('Floor: 10,000 async functions await one promise', [
    awaiters('V8', 10 * few),
    awaiters('1,000 functions', few),
  ]);
}
