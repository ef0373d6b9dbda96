// The rate-limit stores' methods, called directly.
import { randomUUID } from 'node:crypto';
import { createRequire } from 'node:module';
import LocalStore from '@fastify/rate-limit/store/LocalStore.js';
import { RateLimitStore } from 'atomic-cells/express-rate-limit';
import { rateLimitStore } from 'atomic-cells/fastify-rate-limit';
import { MemoryStore } from 'express-rate-limit';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { inWorkers, spawn } from '../support/threads.mjs';
import { mapOf, stopDate } from './support.mjs';
import { DAY } from './time.mjs';

const entry = createRequire(import.meta.url).resolve('atomic-cells/express-rate-limit');

function newStore(name = randomUUID()) {
  const store = new RateLimitStore({ name });
  store.init({ windowMs: 2 * DAY });
  return { name, store, map: mapOf('express-rate-limit', name) };
}

const call = (store, method, key, max = 2) =>
  new Promise((resolve, reject) =>
    store[method](key, (error, result) => (error ? reject(error) : resolve(result)), 2 * DAY, max),
  );

const steps = (methods) =>
  fc.array(fc.tuple(fc.constantFrom(...methods.split(' ')), fc.constantFrom('a', '#a', '', 7, undefined)), {
    minLength: 60,
    maxLength: 80,
  });

test("any sequence of calls gets the answers of express-rate-limit's MemoryStore", async () => {
  const pass = stopDate();
  const methods =
    'increment increment increment increment decrement decrement get get resetKey resetAll wait';
  const property = fc.asyncProperty(steps(methods), async (sequence) => {
    const { store, map } = newStore();
    const builtIn = new MemoryStore();
    builtIn.init({ windowMs: 2 * DAY });
    for (const [method, key] of sequence) {
      if (method === 'wait') pass(1, map);
      // MemoryStore starts a window for a refund to a client that it does not know. See the test below.
      else if (method === 'decrement' && !(await builtIn.get(key))) await store.decrement(key);
      else expect(await store[method](key)).toEqual(await builtIn[method](key));
    }
    builtIn.shutdown();
  });
  await fc.assert(property, { numRuns: 30 });
});

test("any sequence of calls gets the answers of @fastify/rate-limit's LocalStore", async () => {
  const pass = stopDate();
  const sequences = steps('incr incr incr incr incr incr decr decr read wait');
  const property = fc.asyncProperty(
    sequences,
    fc.boolean(),
    fc.boolean(),
    fc.nat(2),
    async (sequence, continueExceeding, exponentialBackoff, max) => {
      const name = randomUUID();
      const store = new (rateLimitStore({ name }))({ continueExceeding, exponentialBackoff });
      const builtIn = new LocalStore(continueExceeding, exponentialBackoff);
      for (const [method, key] of sequence) {
        if (method === 'wait') pass(1, mapOf('fastify-rate-limit', name));
        else expect(await call(store, method, key, max)).toEqual(await call(builtIn, method, key, max));
      }
    },
  );
  await fc.assert(property, { numRuns: 40 });
});

test('a backoff stops growing at the largest safe integer', async () => {
  const store = new (rateLimitStore({ name: randomUUID() }))({ exponentialBackoff: true });
  for (let hit = 0; hit < 1100; hit++) await call(store, 'incr', 'a');
  expect(await call(store, 'incr', 'a')).toEqual({ current: 1101, ttl: Number.MAX_SAFE_INTEGER });
});

test('a count stays exact past a million hits, and a window at any date', async () => {
  stopDate();
  const { store } = newStore();
  const resetTime = new Date(Date.now() + 2 * DAY);
  for (let hit = 1; hit < 2 ** 20; hit++) await store.increment('a');
  expect(await store.increment('a')).toEqual({ totalHits: 2 ** 20, resetTime });
  await store.decrement('a');
  expect(await store.get('a')).toEqual({ totalHits: 2 ** 20 - 1, resetTime });

  for (const date of [-DAY, 0, 2 ** 32, 2 ** 42 - 1, 2 ** 42]) {
    vi.setSystemTime(date);
    await store.increment(date);
    await store.decrement(date);
    expect(await store.increment(date)).toEqual({ totalHits: 1, resetTime: new Date(date + 2 * DAY) });
  }
});

test('a refund after its window has ended leaves no count, and the next window ends on time', async () => {
  const pass = stopDate();
  const { store, map } = newStore();
  await store.increment('a');
  pass(2, map);
  await store.decrement('a');
  expect(map.size).toBe(0);
  expect(await store.increment('a')).toEqual({ totalHits: 1, resetTime: new Date(Date.now() + 2 * DAY) });
  pass(2, map);
  expect(map.size).toBe(0);
});

test('a window that starts before the entry of the last one has expired lasts in full', async () => {
  const pass = stopDate();
  const { store, map } = newStore();
  await store.increment('a');
  pass(1.5, map);
  pass(0.5);
  await store.increment('a');
  pass(1.5, map);
  expect((await store.increment('a')).totalHits).toBe(2);
});

test("one thread's shutdown keeps the counts of the others", async () => {
  const { name, store } = newStore();
  await store.increment('a');
  newStore(name).store.shutdown();
  expect((await store.increment('a')).totalHits).toBe(2);
});

test('Fastify limiters find their counts whatever the order in which a thread makes them', async () => {
  const name = randomUUID();
  const limiters = [
    { routeInfo: { method: 'GET', url: '/a' } },
    { routeInfo: { method: 'GET', url: '/a', constraints: { version: '1.0.0' } } },
    { routeInfo: {}, max: 5 },
    { routeInfo: {}, max: 6 },
  ];
  const childrenOf = (all) => {
    const root = new (rateLimitStore({ name }))({});
    return all.map((options) => root.child(options));
  };
  for (const [index, child] of childrenOf(limiters).entries()) {
    for (let hit = 0; hit <= index; hit++) await call(child, 'incr', 'a');
  }
  const counts = await Promise.all(
    childrenOf(limiters.toReversed()).map((child) => call(child, 'read', 'a')),
  );
  expect(counts.map(({ current }) => current)).toEqual([4, 3, 2, 1]);
});

test('threads that hit and refund one key lose no count', async () => {
  const { name, store } = newStore();
  const body = async (_cells, { entry, name, windowMs, gate }, { meet, require }) => {
    const store = new (require(entry).RateLimitStore)({ name });
    store.init({ windowMs });
    meet(gate, 2);
    for (let round = 0; round < 10_000; round++) {
      await Promise.all([store.increment('a'), store.increment('a'), store.decrement('a')]);
    }
  };
  await inWorkers(2, body, { entry, name, windowMs: 2 * DAY });
  expect((await store.get('a')).totalHits).toBe(20_000);
});

test('a thread that is terminated while it counts leaves every count with an end', async () => {
  const { name, map } = newStore();
  const body = (_cells, { entry, name }, { post, require }) => {
    const store = new (require(entry).RateLimitStore)({ name });
    store.init({ windowMs: 86_400_000 });
    for (let key = 0; ; key++) {
      void store.increment(key % 5000);
      void store.decrement((key + 1) % 5000);
      if (key === 1000) post();
    }
  };
  const thread = spawn(body, { entry, name });
  await thread.next();
  await thread.terminate();
  expect(map.size).toBeGreaterThan(1000);
  stopDate()(1, map);
  expect(map.size).toBe(0);
});
