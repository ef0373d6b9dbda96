// AtomicMap.get of hot keys, which a thread answers from its own copies, and what writes do to those copies.
import { AtomicMap, type Id } from 'atomic-cells';
import { LRUCache } from 'lru-cache';
import '../../harness/application.js';
import { Crew } from '../../harness/crew.js';
import { entriesOf, keyOf, pick } from '../../harness/keys.js';
import { type Contender, race } from '../../harness/loops.js';
import { check, quick, type Row } from '../../harness/rows.js';

const ROUNDS = 41;
const READS_PER_WRITE = 19;

const recordOf = (id: number) => ({ id, name: `User number ${id}`, admin: id % 7 === 0, score: id / 8 });
type User = ReturnType<typeof recordOf>;

/** With a ttl, lru-cache reads the clock for each `get`, as we do. */
function cachesOf(size: number, ttl?: number) {
  const entries = entriesOf(size, recordOf);
  const map = AtomicMap.from(entries, { maxEntries: size, ttl });
  const cache = new LRUCache<string, User>({ max: size, ttl, ttlResolution: 0 });
  for (const [key, record] of entries) cache.set(key, record);
  return { map, cache };
}

function reading(map: AtomicMap<string, User>, size: number): Contender {
  return {
    name: 'atomic-cells',
    loop(count) {
      let right = 0;
      for (let i = 0, id; i < count; i++) if (map.get(keyOf((id = pick(size))))?.id === id) right++;
      return right;
    },
  };
}

/** The least that a read which is never stale can do. It counts no hit, and keeps within no bound. */
function floor(size: number, readsClock: boolean): Contender {
  const words = new Int32Array(new SharedArrayBuffer(4 * size));
  const copies = new Map(entriesOf(size, (id) => ({ word: id, version: 0, value: recordOf(id) })));
  return {
    name: `a private Map, one \`Atomics.load\`${readsClock ? ' and the clock' : ''}`,
    loop(count) {
      let right = 0;
      for (let i = 0, id; i < count; i++) {
        const copy = copies.get(keyOf((id = pick(size))));
        if (copy === undefined || Atomics.load(words, copy.word) !== copy.version) continue;
        if ((!readsClock || performance.now() > 0) && copy.value.id === id) right++;
      }
      return right;
    },
  };
}

function records(work: string, size: number, limit: number, ttl?: number): Promise<Row> {
  const { map, cache } = cachesOf(size, ttl);
  const peer: Contender = {
    name: ttl === undefined ? 'lru-cache (private)' : 'lru-cache (private), with `ttlResolution: 0`',
    limit,
    loop(count) {
      let right = 0;
      for (let i = 0, id; i < count; i++) if (cache.get(keyOf((id = pick(size))))?.id === id) right++;
      return right;
    },
  };
  return race(work, [reading(map, size), peer, floor(size, ttl !== undefined)], ROUNDS);
}

/** Makes one write for each READS_PER_WRITE that are added to `reads`, until that is negative. Gives the writes. */
export function rewrite(id: Id<AtomicMap<string, User>>, size: number, reads: Int32Array): number {
  using map = AtomicMap.open(id);
  const users = Array.from({ length: size }, (_, at) => recordOf(at));
  let writes = 0;
  for (let seen; (seen = Atomics.load(reads, 0)) >= 0; Atomics.wait(reads, 0, seen)) {
    for (let at; writes < seen / READS_PER_WRITE; writes++) map.set(keyOf((at = pick(size))), users[at]);
  }
  return writes;
}

/** A private cache has no other thread, so lru-cache makes the writes itself. */
async function withWriter(): Promise<Row> {
  const size = 1000;
  const { map, cache } = cachesOf(size);
  const reads = new Int32Array(new SharedArrayBuffer(4));
  const crew = new Crew(import.meta.url, 1);
  const writes = crew.ask(0, rewrite, map.share(), size, reads);
  const { loop } = reading(map, size);
  const contenders: Contender[] = [
    {
      name: 'atomic-cells',
      loop(count) {
        Atomics.add(reads, 0, count);
        Atomics.notify(reads, 0);
        return loop(count);
      },
    },
    {
      name: 'lru-cache (private)',
      loop(count) {
        let right = 0;
        for (let i = 0, id; i < count; i++) {
          const user = cache.get(keyOf((id = pick(size))));
          if (user?.id === id) right++;
          if (i % READS_PER_WRITE === 0) cache.set(keyOf(id), user);
        }
        return right;
      },
    },
  ];
  const row = await race(
    '`get` a record of 1,000, while another thread makes 5 % of the calls as writes',
    contenders,
    ROUNDS,
  );
  const asked = Atomics.exchange(reads, 0, -1) / READS_PER_WRITE;
  Atomics.notify(reads, 0);
  check('The writer kept up', (await writes) > 0.9 * asked || quick, true);
  await crew.dismiss();
  return row;
}

export default async function* mapHot(): AsyncGenerator<Row> {
  yield records('`get` a four-field record, 10,000 hot keys', 10_000, 1.2);
  yield records('`get` a four-field record with a ttl, 1,000 hot keys', 1000, 1.1, 3_600_000);
  yield withWriter();
}
