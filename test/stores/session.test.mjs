// SessionStore's methods, called directly.
import { randomUUID } from 'node:crypto';
import { createRequire } from 'node:module';
import { promisify } from 'node:util';
import { SessionStore } from 'atomic-cells/express-session';
import { Cookie, MemoryStore, Store } from 'express-session';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { inWorkers } from '../support/threads.mjs';
import { mapOf, stopDate } from './support.mjs';
import { DAY } from './time.mjs';

const caller =
  (store) =>
  (method, ...args) =>
    promisify(store[method]).apply(store, args);

function newStore(options) {
  const name = randomUUID();
  const store = new SessionStore({ name, ...options });
  return { name, store, call: caller(store), map: mapOf('express-session', name) };
}

const lasting = (days, data) => ({
  cookie: { originalMaxAge: days * DAY, expires: new Date(Date.now() + days * DAY) },
  ...data,
});

test('any sequence of calls gets the answers that MemoryStore gives', async () => {
  const pass = stopDate();
  const long = 'x'.repeat(70_000);
  const step = fc.record({
    method: fc.constantFrom(...'get get set set set touch touch destroy all length clear wait'.split(' ')),
    sid: fc.constantFrom('a', '#a', '__proto__', `${long}\ud800`, `${long}\ud801`),
    days: fc.integer({ min: -1, max: 3 }),
    data: fc.jsonValue({ maxDepth: 1 }),
  });
  const sorted = (entries) => entries.sort(([a], [b]) => (a < b ? -1 : 1));
  const property = fc.asyncProperty(fc.array(step, { minLength: 30, maxLength: 40 }), async (steps) => {
    const { call, map } = newStore();
    const builtIn = caller(new MemoryStore());
    for (const { method, sid, days, data } of steps) {
      if (method === 'wait') {
        pass(1, map);
      } else if (method === 'all') {
        const ours = (await call('all')).map((session) => [session.id, session]);
        expect(sorted(ours)).toEqual(sorted(Object.entries(await builtIn('all'))));
      } else {
        const args = { get: [sid], destroy: [sid], length: [], clear: [] }[method] ?? [
          sid,
          lasting(days, { data }),
        ];
        expect(await call(method, ...args)).toEqual(await builtIn(method, ...args));
      }
    }
  });
  await fc.assert(property, { numRuns: 30 });
});

test('it is a Store of express-session, whose load() gives a session with a live cookie', async () => {
  stopDate();
  const { store, call } = newStore();
  await call('set', 'a', lasting(2, { user: 'ada' }));
  const { id, user, cookie } = await call('load', 'a');
  expect([store instanceof Store, id, user, cookie.maxAge]).toEqual([true, 'a', 'ada', 2 * DAY]);
});

test('line breaks, a missing cookie and a field named __proto__ come back as they were', async () => {
  const { call } = newStore();
  const odd = JSON.parse('{"cookie":{"path":"\\n"},"text":"a\\nb","__proto__":{"admin":true}}');
  for (const session of [odd, { user: 'no cookie' }]) {
    await call('set', '#\n', session);
    await call('touch', '#\n', session);
    expect(JSON.stringify(await call('get', '#\n'))).toBe(JSON.stringify(session));
    expect((await call('all'))[0].id).toBe('#\n');
  }
});

test('each reader gets a mutable copy of its own', async () => {
  const { call } = newStore();
  await call('set', 'a', lasting(1, { cart: ['book'] }));
  (await call('get', 'a')).cart.push('pen');
  (await call('all'))[0].cart.push('ink');
  expect((await call('get', 'a')).cart).toEqual(['book']);
});

test.each([
  ['its cookie, even past the ttl', { ttl: DAY }, () => lasting(3), 3],
  ['a cookie that has only maxAge', {}, () => ({ cookie: { maxAge: 3 * DAY } }), 3],
  ['the ttl, if its cookie names no end', { ttl: 5 * DAY }, () => ({ cookie: { expires: null } }), 5],
  ['a day, if nothing names an end', {}, () => ({ cookie: new Cookie({ expires: false }) }), 1],
])('from a set or a touch, a session lasts for %s', async (_, options, session, days) => {
  const pass = stopDate();
  const { call, map } = newStore(options);
  await call('set', 'a', session());
  pass(days - 0.5, map);
  await call('touch', 'a', session());
  pass(days - 0.5, map);
  expect(await call('get', 'a')).toBeDefined();
  pass(0.5, map);
  expect([await call('get', 'a'), map.stats().bytes]).toEqual([undefined, 0]);
});

test.each(['set', 'touch'])('%s with a cookie that has expired deletes the session', async (method) => {
  const { call, map } = newStore();
  await call('set', 'a', lasting(1));
  await call(method, 'a', lasting(-1));
  expect(map.size).toBe(0);
});

test('a session that cannot be stored fails its callback, and the saved one stays', async () => {
  const { store, call } = newStore({ maxBytes: 10_000 });
  await call('set', 'a', lasting(1, { n: 1 }));
  await expect(call('set', 'a', lasting(1, { n: 2n }))).rejects.toThrow(/BigInt/);
  await expect(call('set', 'a', lasting(1, { n: 'x'.repeat(20_000) }))).rejects.toMatchObject({
    code: 'ERR_CELL_LIMIT',
  });
  expect(() => store.set('a', lasting(1, { n: 2n }))).toThrow(/BigInt/);
  expect((await call('get', 'a')).n).toBe(1);
});

test('a read with no callback gives a promise of what its callback would get', async () => {
  const pass = stopDate();
  const { store, call } = newStore();
  const long = 'x'.repeat(1000);
  for (const sid of ['a', long]) store.set(sid, lasting(3, { user: 'ada' }));
  store.set('ended', lasting(1));
  pass(2);
  for (const [method, ...args] of [['get', 'a'], ['get', 'ended'], ['all'], ['ids'], ['length']]) {
    await expect(store[method](...args)).resolves.toEqual(await call(method, ...args));
  }
  expect([(await store.get('a')).user, (await store.ids()).sort()]).toEqual(['ada', ['a', long]]);
  await expect(store.get(undefined)).rejects.toThrow();
});

test('with disableTouch, only a save extends a session', async () => {
  const pass = stopDate();
  const { call, map } = newStore({ disableTouch: true });
  for (const sid of ['touched', 'saved']) await call('set', sid, lasting(2));
  pass(1, map);
  await call('touch', 'touched', lasting(2));
  await call('set', 'saved', lasting(2));
  pass(1, map);
  expect(await call('ids')).toEqual(['saved']);
});

test('a callback runs after its call returns, and a write needs none', async () => {
  const { store, call } = newStore();
  const order = [];
  store.set('a', lasting(1));
  store.touch('a', lasting(2));
  store.length((_error, length) => order.push(length));
  order.push('returned');
  store.destroy('a');
  store.clear();
  expect([await call('length'), order]).toEqual([0, ['returned', 1]]);
});

test("touches on one thread never undo another thread's saves", async () => {
  const { name } = newStore();
  const entry = createRequire(import.meta.url).resolve('atomic-cells/express-session');
  const body = async (_cells, { entry, name, index, gate }, { meet, require }) => {
    const store = new (require(entry).SessionStore)({ name });
    const get = () => new Promise((resolve) => store.get('a', (_error, session) => resolve(session)));
    meet(gate, 2);
    if (index === 0) {
      while (Atomics.load(gate, 0) === 2) store.touch('a', { cookie: {} });
      return 0;
    }
    let undone = 0;
    for (let n = 0; n < 10_000; n++) {
      store.set('a', { cookie: {}, n });
      if ((await get()).n !== n) undone++;
    }
    Atomics.add(gate, 0, 1);
    return undone;
  };
  expect(await inWorkers(2, body, { entry, name })).toEqual([0, 0]);
});
