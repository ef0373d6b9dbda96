// How the rate-limit stores learn their windows, and what they do with a bad one or with none.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { get } from 'node:http';
import { text } from 'node:stream/consumers';
import fastifyRateLimit from '@fastify/rate-limit';
import { RateLimitStore } from 'atomic-cells/express-rate-limit';
import { rateLimitStore } from 'atomic-cells/fastify-rate-limit';
import express from 'express';
import { rateLimit } from 'express-rate-limit';
import fastify from 'fastify';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { stopDate } from './support.mjs';
import { DAY } from './time.mjs';

async function requestFrom(server) {
  const [response] = await once(get(`http://127.0.0.1:${server.address().port}`), 'response');
  return { status: response.statusCode, body: await text(response) };
}

// Each starts a server with one limit of 3, and gives a function that sends it a request.
const hosts = {
  async express(name, ...windows) {
    const complaints = [];
    const complain = (error) => complaints.push(error.message);
    const logger = { error: complain, warn: complain };
    const server = express()
      .use(
        windows.map((windowMs) =>
          rateLimit({ store: new RateLimitStore({ name }), windowMs, limit: 3, logger }),
        ),
      )
      .use((_request, response) => response.json(complaints))
      .use((error, _request, response, _next) => response.status(500).json({ code: error.code }))
      .listen(0, '127.0.0.1');
    onTestFinished(() => void server.close());
    await once(server, 'listening');
    return () => requestFrom(server);
  },
  async fastify(name, timeWindow) {
    const app = fastify();
    await app.register(fastifyRateLimit, { store: rateLimitStore({ name }), global: false });
    app.get('/', { config: { rateLimit: { max: 3, timeWindow } } }, () => []);
    onTestFinished(() => app.close());
    await app.listen({ host: '127.0.0.1', port: 0 });
    return () => requestFrom(app.server);
  },
};

async function statuses(send, count) {
  const all = [];
  while (all.length < count) all.push((await send()).status);
  return all.join(' ');
}

describe.each([
  ['express', (window) => window],
  ['fastify', (window) => () => window],
])('%s', (host, asOption) => {
  test('a window that is a numeric string lasts as long as it says', async () => {
    const pass = stopDate();
    const send = await hosts[host](randomUUID(), asOption(String(2 * DAY)));
    expect(await statuses(send, 4)).toBe('200 200 200 429');
    pass(1.5);
    expect(await statuses(send, 1)).toBe('429');
    pass(0.5);
    expect(await statuses(send, 1)).toBe('200');
  });

  test.each(['', ' ', '15m', NaN, -1, Infinity, null])(
    'with the window %o, requests fail',
    async (window) => {
      const send = await hosts[host](randomUUID(), asOption(window));
      expect(await send()).toEqual({
        status: 500,
        body: expect.stringContaining('ERR_CELL_INVALID_ARGUMENT'),
      });
    },
  );

  test('limiters with one name and different windows count apart', async () => {
    const pass = stopDate();
    const name = randomUUID();
    const [login, ping] = [await hosts[host](name, 10 * DAY), await hosts[host](name, DAY)];
    expect(await statuses(login, 4)).toBe('200 200 200 429');
    expect(await statuses(ping, 1)).toBe('200');
    pass(2);
    expect([await statuses(ping, 1), await statuses(login, 1)]).toEqual(['200', '429']);
  });
});

test('express-rate-limit sees no double count in two windows of one name', async () => {
  const send = await hosts.express(randomUUID(), DAY, 2 * DAY);
  expect(await send()).toEqual({ status: 200, body: '[]' });
});

function storesOf(...windows) {
  const name = randomUUID();
  return windows.map((windowMs) => {
    const store = new RateLimitStore({ name });
    if (windowMs !== undefined) store.init({ windowMs });
    return store;
  });
}

const hitsOf = (stores) => Promise.all(stores.map(async (store) => (await store.get('a'))?.totalHits));

test('after a failed init every method rejects, until an init succeeds', async () => {
  const [store] = storesOf(DAY);
  expect(() => store.init({ windowMs: 'soon' })).toThrow(/^windowMs must be/);
  for (const method of ['get', 'increment', 'decrement', 'resetKey', 'resetAll']) {
    await expect(store[method]('a')).rejects.toThrow(/^windowMs must be/);
  }
  store.init({ windowMs: DAY });
  expect((await store.increment('a')).totalHits).toBe(1);
});

test.each(['resetKey', 'resetAll'])("%s leaves the counts of the name's other windows", async (method) => {
  const stores = storesOf(DAY, String(DAY), 10 * DAY);
  for (const store of stores) await store.increment('a');
  expect(await hitsOf(stores)).toEqual([2, 2, 1]);
  await stores[0][method]('a');
  expect(await hitsOf(stores)).toEqual([undefined, undefined, 1]);
});

test.each(['resetKey', 'resetAll'])(
  'a store with no window reads the longest, and its %s acts on all',
  async (method) => {
    const [admin, ...stores] = storesOf(undefined, DAY, 10 * DAY);
    for (const store of [...stores, stores[1]]) await store.increment('a');
    expect(await admin.get('a')).toEqual(await stores[1].get('a'));
    await admin[method]('a');
    expect(await hitsOf(stores)).toEqual([undefined, undefined]);
  },
);

test('a store that counts with no window says so, once', async () => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  const [store] = storesOf(undefined);
  await store.increment('a');
  expect((await store.increment('a')).totalHits).toBe(2);
  expect(warn.mock.calls).toEqual([[expect.stringContaining('init('), { code: 'ATOMIC_CELLS_NO_WINDOW' }]]);
});

test('the keys are those that a saved map holds', async () => {
  const [store] = storesOf(900_000);
  await store.increment('203.0.113.7');
  const Store = rateLimitStore({ name: randomUUID() });
  const plugin = new Store({ max: 100, timeWindow: 60_000 });
  const route = plugin.child({ timeWindow: 60_000, routeInfo: { method: 'GET', url: '/login' } });
  for (const limiter of [plugin, route]) limiter.incr('203.0.113.7', () => {}, 60_000, 100);
  expect([...store.map.keys(), ...[...Store.map.keys()].sort()]).toMatchInlineSnapshot(`
    [
      "900000:203.0.113.7",
      "L4l_UbbI29yd203.0.113.7",
      "OIvY78Y2jift203.0.113.7",
    ]
  `);
});
