// AtomicMap.get of what caches really hold, and with the keys that they really have.
import { randomUUID } from 'node:crypto';
import { AtomicMap } from 'atomic-cells';
import { LRUCache } from 'lru-cache';
import '../../harness/application.js';
import { entriesOf, keyOf, pick } from '../../harness/keys.js';
import { type Contender, race } from '../../harness/loops.js';
import { quick, type Row } from '../../harness/rows.js';
import { session } from '../../harness/values.js';

const ROUNDS = 41;

/** Both are bounded, as lru-cache must be, so that reads pay for the eviction policy. */
function cachesOf<V extends object | string | number>(entries: readonly [string, V][]) {
  const map = AtomicMap.from(entries, { maxEntries: entries.length });
  const cache = new LRUCache<string, V>({ max: entries.length });
  for (const [key, value] of entries) cache.set(key, value);
  return { map, cache };
}

/** Each string's length tells which it is. */
async function strings(work: string, size: number, length: number, limit = 3): Promise<Row> {
  // Each is a flat string of its own, as if it had been read from a socket.
  const textOf = (id: number) => Buffer.from('x'.repeat(length + (id % 100))).toString();
  const { map, cache } = cachesOf(entriesOf(size, textOf));
  const contenders: Contender[] = [
    {
      name: 'atomic-cells',
      loop(count) {
        let right = 0;
        for (let i = 0, id; i < count; i++)
          if (map.get(keyOf((id = pick(size))))?.length === length + (id % 100)) right++;
        return right;
      },
    },
    {
      name: 'lru-cache (private)',
      limit,
      loop(count) {
        let right = 0;
        for (let i = 0, id; i < count; i++)
          if (cache.get(keyOf((id = pick(size))))?.length === length + (id % 100)) right++;
        return right;
      },
    },
  ];
  const row = await race(work, contenders, ROUNDS);
  map.dispose();
  return row;
}

async function buffers(): Promise<Row> {
  const size = 100;
  const { map, cache } = cachesOf(
    entriesOf(size, (id) => ({ status: 200, body: Buffer.alloc(200_000, id) })),
  );
  const contenders: Contender[] = [
    {
      name: 'atomic-cells',
      loop(count) {
        let right = 0;
        for (let i = 0, id; i < count; i++)
          if (map.get(keyOf((id = pick(size))))?.body[199_999] === id) right++;
        return right;
      },
    },
    {
      name: 'lru-cache, and one copy of the Buffer',
      limit: 1.25,
      loop(count) {
        let right = 0;
        for (let i = 0, id; i < count; i++) {
          const found = cache.get(keyOf((id = pick(size))));
          if (found !== undefined && Buffer.from(found.body)[199_999] === id) right++;
        }
        return right;
      },
    },
  ];
  const row = await race('`get` a record with a 200 KB Buffer', contenders, ROUNDS);
  map.dispose();
  return row;
}

/** The bytes that the floor stores for each session. The first 60 stand for its email and its token. */
const SESSION_STRIDE = 200;

/** The floor of decoding a session: it copies two strings out of `stored` and freezes literals, but parses nothing. */
function frozenSession(userId: number, stored: Buffer) {
  const text = (stored as Buffer & { latin1Slice(start: number, end: number): string }).latin1Slice(
    userId * SESSION_STRIDE,
    userId * SESSION_STRIDE + 60,
  );
  const email = text.substring(0, 24);
  const csrf = text.substring(24);
  const roles = Object.freeze(['member', 'viewer']);
  const cookie = Object.freeze({ maxAge: 86_400_000, httpOnly: true, path: '/' });
  return Object.freeze({ userId, email, roles, csrf, cookie, seenAt: 1_900_000_000_000 + userId });
}

async function sessions(): Promise<Row> {
  const size = quick ? 1000 : 100_000;
  const entries = entriesOf(size, session);
  const map = AtomicMap.from(entries, { maxEntries: size });
  const cache = new LRUCache<string, string>({ max: size });
  for (const [key, value] of entries) cache.set(key, JSON.stringify(value));
  entries.length = 0;
  const stored = Buffer.alloc(size * SESSION_STRIDE, 'x');
  const contenders: Contender[] = [
    {
      name: 'atomic-cells',
      loop(count) {
        let right = 0;
        for (let i = 0, id; i < count; i++) if (map.get(keyOf((id = pick(size))))?.userId === id) right++;
        return right;
      },
    },
    {
      name: 'lru-cache, with `JSON.parse`',
      limit: 0.65,
      loop(count) {
        let right = 0;
        for (let i = 0, id; i < count; i++) {
          const json = cache.get(keyOf((id = pick(size)))) ?? '';
          if ((JSON.parse(json) as { userId: number }).userId === id) right++;
        }
        return right;
      },
    },
    {
      name: 'our `has`, its two strings, and frozen literals of the same shape',
      loop(count) {
        let right = 0;
        for (let i = 0, id; i < count; i++)
          if (map.has(keyOf((id = pick(size)))) && frozenSession(id, stored).userId === id) right++;
        return right;
      },
    },
  ];
  const row = await race('`get` a session of 200 B, 100,000 keys', contenders, ROUNDS);
  map.dispose();
  return row;
}

/** A key that the program keeps has its hash stored in it, so a private Map reads none of its characters. */
function keptKeys(): Promise<Row> {
  const size = 10_000;
  // JSON.parse makes each key a flat string, as a parser of requests would.
  const keys = JSON.parse(JSON.stringify(Array.from({ length: size }, () => randomUUID()))) as string[];
  const { map, cache } = cachesOf(keys.map((key, id) => [key, id]));
  const empty = new AtomicMap<string, number>({ maxEntries: size });
  const contenders: Contender[] = [
    {
      name: 'atomic-cells',
      loop(count) {
        let right = 0;
        for (let i = 0, id; i < count; i++) if (map.get(keys[(id = pick(size))]) === id) right++;
        return right;
      },
    },
    {
      name: 'lru-cache (private)',
      limit: 1.6,
      loop(count) {
        let right = 0;
        for (let i = 0, id; i < count; i++) if (cache.get(keys[(id = pick(size))]) === id) right++;
        return right;
      },
    },
    {
      name: 'our `get` on an empty map',
      loop(count) {
        let right = 0;
        for (let i = 0; i < count; i++) if (empty.get(keys[pick(size)]) === undefined) right++;
        return right;
      },
    },
  ];
  return race('`get` a number, by 10,000 UUIDs that are kept', contenders, ROUNDS);
}

export default async function* mapValues(): AsyncGenerator<Row> {
  yield strings('`get` a 20 KB string, 100 keys', 100, 20_000, 1.6);
  yield strings('`get` a 200 KB string, 100 keys', 100, 200_000);
  yield buffers();
  yield sessions();
  yield keptKeys();
}
