// What all stores have in common: their options, their bounds, and how they are loaded.
import { createHash, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { CellError } from 'atomic-cells';
import { RateLimitStore } from 'atomic-cells/express-rate-limit';
import { SessionStore } from 'atomic-cells/express-session';
import { rateLimitStore } from 'atomic-cells/fastify-rate-limit';
import { CacheStore } from 'atomic-cells/undici';
import { describe, expect, test } from 'vitest';
import { inWorker } from '../support/threads.mjs';
import { mapOf } from './support.mjs';
import { DAY } from './time.mjs';

const stores = [
  {
    entry: 'express-session',
    make: (options) => new SessionStore(options),
    write: (store, key) => store.set(key, { cookie: {} }),
    bounds: { maxEntries: Infinity, maxBytes: 128 * 2 ** 20 },
    small: { maxBytes: 20_000 },
  },
  {
    entry: 'express-rate-limit',
    make: (options) => new RateLimitStore(options),
    write: (store, key) => (store.init({ windowMs: DAY }), store.increment(key)),
    bounds: { maxEntries: 100_000, maxBytes: Infinity },
    small: { maxEntries: 50 },
  },
  {
    entry: 'fastify-rate-limit',
    make: (options) => new (rateLimitStore(options))({}),
    write: (store, key) => store.incr(key, () => {}, DAY, 1),
    bounds: { maxEntries: 100_000, maxBytes: Infinity },
    small: { maxEntries: 50 },
  },
  {
    entry: 'undici',
    make: (options) => new CacheStore(options),
    write: (store, path) =>
      once(
        store.createWriteStream({ origin: 'o', method: 'GET', path }, { deleteAt: Infinity }).end('body'),
        'close',
      ),
    bounds: { maxEntries: Infinity, maxBytes: 100 * 2 ** 20 },
    small: { maxBytes: 20_000 },
  },
];

const refusal = (message) =>
  expect.objectContaining({ code: 'ERR_CELL_INVALID_ARGUMENT', message: expect.stringMatching(message) });

describe.each(stores)('$entry', ({ entry, make, write, bounds, small }) => {
  const [bound] = Object.keys(small);

  test('is bounded by default, and shares nothing with another kind of store of the same name', () => {
    make({ name: 'default' });
    const { maxEntries, maxBytes } = mapOf(entry, 'default');
    expect({ maxEntries, maxBytes }).toEqual(bounds);
  });

  test('has its map from the start, and a copy of the entries lands on the keys that it writes', async () => {
    const [first, second] = [randomUUID(), randomUUID()].map((name) => ({ name, store: make({ name }) }));
    const [from, to] = [first, second].map(({ store }) => store.map ?? store.constructor.map);
    expect(from.equals(mapOf(entry, first.name))).toBe(true);
    await write(first.store, 'a');
    for (const [key, value] of from) to.set(key, value);
    await write(second.store, 'a');
    expect([to.size, to.size > 0]).toEqual([from.size, true]);
  });

  test('stays within its bound, however many keys clients choose and however long', async () => {
    const name = randomUUID();
    const store = make({ name, ...small });
    for (let key = 0; key < 300; key++) await write(store, String(key).padEnd(10 * key, 'x'));
    const { bytes, evictions } = mapOf(entry, name).stats();
    expect(evictions).toBeGreaterThan(200);
    expect(bytes).toBeLessThanOrEqual(20_000);
  });

  test('refuses bad options with their cause, in the CellError of the one loaded library', () => {
    const name = randomUUID();
    expect(() => make()).toThrow(CellError);
    expect(() => make('api')).toThrow(refusal(/^options must be an object/));
    expect(() => make({})).toThrow(refusal(/^options.name must be a string/));
    expect(() => make({ name, prefix: 'a' })).toThrow(refusal(/^options.prefix is unknown/));
    expect(() => make({ name, [bound]: 0 })).toThrow(refusal(`^options.${bound} must be`));
    make({ name, ...small });
    expect(() => make({ name })).toThrow(refusal(`${name}.*exists with.*${bound}`));
  });
});

test('a bad ttl, maxEntrySize, windowMs or cache key is refused', () => {
  expect(() => new SessionStore({ name: 'bad', ttl: '60' })).toThrow(refusal(/^options.ttl must be/));
  expect(() => new SessionStore({ name: 'bad', ttl: 0 })).toThrow(refusal(/^options.ttl must be/));
  expect(() => new SessionStore({ name: 'bad', disableTouch: 'no' })).toThrow(
    refusal(/^options.disableTouch/),
  );
  expect(() => new CacheStore({ name: 'bad', maxEntrySize: -1 })).toThrow(refusal(/^options.maxEntrySize/));
  expect(() => new RateLimitStore({ name: 'bad' }).init({ windowMs: NaN })).toThrow(refusal(/^windowMs/));
  expect(() => new CacheStore({ name: 'bad' }).get('/path')).toThrow(refusal(/^key.origin must be a string/));
});

test("a client cannot use another's count by sending the hash of its key", async () => {
  const name = randomUUID();
  const store = new RateLimitStore({ name });
  const key = 'x'.repeat(1000);
  store.init({ windowMs: DAY });
  await store.increment(key);
  const [stored] = store.map.keys();
  expect(stored).toContain(createHash('sha256').update(key, 'utf16le').digest('base64url'));
  for (const sent of [stored, stored.slice(stored.indexOf('#'))])
    expect((await store.increment(sent)).totalHits).toBe(1);
});

test('loading the library loads no store and no host', async () => {
  const loaded = await inWorker((_cells, _data, { require }) => Object.keys(require.cache));
  expect(loaded.filter((file) => /dist.index\.js$/.test(file))).toHaveLength(1);
  expect(
    loaded.filter((file) =>
      /integrations|node_modules.(express|@?fastify|undici|redis|prom-client)/.test(file),
    ),
  ).toEqual([]);
});
