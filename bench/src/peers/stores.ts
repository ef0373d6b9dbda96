// The stores that AtomicMap is measured beside, each holding the number `id` under each key.
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import Database from 'better-sqlite3';
import { LRUCache } from 'lru-cache';
import { entriesOf, keyOf, pick } from '../harness/keys.js';
import { type Contender, counting } from '../harness/loops.js';
import { database, scratchFolder } from './lmdb.js';

export interface Store {
  readonly name: string;
  readonly shared: boolean;
  readonly get: Contender['loop'];
  /** Atomic, if the store is shared. */
  readonly add: Contender['loop'];
}

/** What `add` has added so far, judged by the sums that it gave. Each must be one more than the last. */
export function tally(size: number): { total: () => number; note: (id: number, sum: number) => void } {
  const last = Float64Array.from({ length: size }, (_, id) => id);
  let total = 0;
  return {
    total: () => total,
    note(id, sum) {
      total += sum - last[id];
      last[id] = sum;
    },
  };
}

export function lruCache(size: number): Store {
  const cache = new LRUCache<string, number>({ max: size });
  for (const [key, id] of entriesOf(size, Number)) cache.set(key, id);
  const { total, note } = tally(size);
  return {
    name: 'lru-cache (private)',
    shared: false,
    get(count) {
      let right = 0;
      for (let i = 0, id; i < count; i++) if (cache.get(keyOf((id = pick(size)))) === id) right++;
      return right;
    },
    add: counting(total, (count) => {
      for (let i = 0; i < count; i++) {
        const id = pick(size);
        const key = keyOf(id);
        const sum = (cache.get(key) ?? 0) + 1;
        cache.set(key, sum);
        note(id, sum);
      }
    }),
  };
}

/** Without durability, which a cache does not need. Its own cache would miss other threads' writes. */
export async function lmdb(size: number): Promise<Store> {
  const store = await database(entriesOf(size, Number), { noSync: true, useWritemap: true });
  const { total, note } = tally(size);
  return {
    name: 'lmdb',
    shared: true,
    get(count) {
      let right = 0;
      for (let i = 0, id; i < count; i++) if (store.get(keyOf((id = pick(size)))) === id) right++;
      return right;
    },
    add: counting(total, (count) => {
      for (let i = 0; i < count; i++) {
        const id = pick(size);
        const key = keyOf(id);
        store.transactionSync(() => {
          const sum = (store.get(key) ?? 0) + 1;
          store.putSync(key, sum);
          note(id, sum);
        });
      }
    }),
  };
}

/** In a file, since an in-memory database belongs to one connection. */
export function sqlite(size: number): Store {
  const binary = new URL(`../../../out/bench/sqlite-${process.versions.modules}.node`, import.meta.url);
  const db = new Database(join(scratchFolder(), 'map.db'), { nativeBinding: fileURLToPath(binary) });
  for (const pragma of ['journal_mode = WAL', 'synchronous = OFF', 'mmap_size = 1000000000'])
    db.pragma(pragma);
  db.exec('CREATE TABLE map (key TEXT PRIMARY KEY, value INTEGER) WITHOUT ROWID');
  const insert = db.prepare('INSERT INTO map VALUES (?, ?)');
  db.transaction(() => entriesOf(size, Number).forEach((entry) => insert.run(entry)))();
  const select = db.prepare<[string], number>('SELECT value FROM map WHERE key = ?').pluck();
  const upsert = db
    .prepare<[string], number>(
      'INSERT INTO map VALUES (?, 1) ON CONFLICT DO UPDATE SET value = value + 1 RETURNING value',
    )
    .pluck();
  const { total, note } = tally(size);
  return {
    name: 'better-sqlite3',
    shared: true,
    get(count) {
      let right = 0;
      for (let i = 0, id; i < count; i++) if (select.get(keyOf((id = pick(size)))) === id) right++;
      return right;
    },
    add: counting(total, (count) => {
      for (let i = 0, id; i < count; i++) note((id = pick(size)), upsert.get(keyOf(id)) ?? 0);
    }),
  };
}
