// The recipes for pushing events to clients, and for replaying them.
import { once } from 'node:events';
import { createServer, get } from 'node:http';
import { createInterface } from 'node:readline';
import { setImmediate } from 'node:timers/promises';
import { AtomicArc, AtomicMap } from 'atomic-cells';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Recipes, terminateAtRandom, until } from './support.mjs';

const recipes = new Recipes('push');
const { clients, publish, subscribe, append, eventsAfter } = await recipes.load('push.mjs', 'replay.mjs');

const connect = async (port) => (await once(get({ host: '127.0.0.1', port, agent: false }), 'response'))[0];

/** The events that a client gets, as they arrive. */
async function listen(port) {
  const events = [];
  const input = await connect(port);
  // A terminated server resets the connection.
  createInterface({ input })
    .on('error', () => {})
    .on('line', (line) => line && events.push(JSON.parse(line.replace('data: ', ''))));
  return events;
}

async function serve(listener = (_, response) => subscribe(response)) {
  const server = createServer(listener).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => {
    server.close().closeAllConnections();
    return until(() => clients.size === 0);
  });
  return server;
}

test("a client gets every thread's events in order, with no hole, while threads are terminated", async () => {
  const ports = AtomicMap.named('ports');
  async function server({ AtomicMap, publish, subscribe }, _, { post, require }) {
    const { threadId } = require('node:worker_threads');
    const server = require('node:http').createServer((_, response) => subscribe(response));
    await require('node:events').once(server.listen(0, '127.0.0.1'), 'listening');
    AtomicMap.named('ports').set(threadId, server.address().port);
    post();
    for (let count = 0; ; count++) {
      publish({ threadId, count, text: 'two\n\nlines' });
      await new Promise((resolve) => setTimeout(resolve, 2));
    }
  }
  const streams = [];
  await terminateAtRandom({
    start() {
      const thread = recipes.spawn(['push.mjs'], server);
      const { threadId } = thread.worker;
      // A worker counts as ready once it has a client.
      const next = () => thread.next().then(async () => streams.push(await listen(ports.get(threadId))));
      return { ...thread, next };
    },
    progress: () => streams.flat().length,
    async finish(workers) {
      const threads = workers.map(({ worker }) => worker.threadId);
      await until(() => threads.every((id) => streams.at(-1).some(({ threadId }) => threadId === id)));
    },
  });
  for (const events of streams) {
    const last = new Map();
    const afterHole = events.filter(({ threadId, count }) => {
      const expected = (last.get(threadId) ?? count - 1) + 1;
      last.set(threadId, count);
      return count !== expected;
    });
    expect(afterHole).toEqual([]);
  }
});

test('a client that reads nothing is dropped', async () => {
  const response = await connect((await serve()).address().port);
  response.on('error', () => {});
  const [subscribed] = clients;
  // This is more than the system's buffers hold.
  for (let sent = 0; sent < 300; sent++) publish('x'.repeat(100_000));
  await once(subscribed, 'close');
  await setImmediate();
  expect(clients.size).toBe(0);
});

test('a client that reads gets the whole of a burst', async () => {
  const events = await listen((await serve()).address().port);
  // The client is on this thread, so the second that it has to catch up is made to pass afterwards.
  vi.useFakeTimers({ toFake: ['setTimeout'] });
  onTestFinished(() => vi.useRealTimers());
  // An event is four buffers of one write, and wine refuses a write of more than 1,024.
  for (let sent = 0; sent < 110; sent++) publish('x'.repeat(10_000));
  while (events.length < 110 && clients.size > 0) await setImmediate();
  await setImmediate();
  expect(vi.getTimerCount()).toBe(1);
  vi.runAllTimers();
  expect([events.length, [...clients].map(({ destroyed }) => destroyed)]).toEqual([110, [false]]);
});

test('a client that left before it was subscribed is forgotten', async () => {
  const server = await serve(() => {});
  const request = get({ host: '127.0.0.1', port: server.address().port }).on('error', () => {});
  const [, response] = await once(server, 'request');
  request.destroy();
  await once(response, 'close');
  subscribe(response);
  await setImmediate();
  expect(clients.size).toBe(0);
});

test('destroying the clients lets the server close, even if an event comes meanwhile', async () => {
  const server = await serve();
  const events = await listen(server.address().port);
  publish('before');
  await until(() => events.length > 0);
  const closed = once(server.close(), 'close');
  for (const response of clients) response.destroy();
  publish('after');
  await closed;
  expect(events).toEqual(['before']);
});

test('a client that keeps reconnecting gets each event once, while publishers are terminated', async () => {
  const log = AtomicArc.named('my-app/log');
  const firstId = log.get().lastId;
  const read = new Float64Array(new SharedArrayBuffer(8)).fill(firstId);
  async function publisher({ AtomicArc, append }, read, { post, require }) {
    const { threadId } = require('node:worker_threads');
    const log = AtomicArc.named('my-app/log');
    post();
    for (let count = 0; ; await new Promise((resolve) => setTimeout(resolve))) {
      // The client never falls further behind than the log reaches.
      if (log.get().lastId - read[0] < 90) append({ threadId, count: count++ });
    }
  }
  const stop = new AbortController();
  const received = [];
  async function client() {
    for (;;) {
      for await (const each of eventsAfter(String(read[0]), stop.signal)) {
        read[0] = each.id;
        if (received.push(each) % 7 === 0) break;
      }
      await setImmediate();
    }
  }
  const ended = client().catch((error) => error);
  await terminateAtRandom({
    start: () => recipes.spawn(['replay.mjs'], publisher, read),
    progress: () => received.length,
  });
  await until(() => read[0] === log.get().lastId);
  stop.abort();
  expect(await ended).toBe(stop.signal.reason);

  const counts = new Map();
  const misplaced = received.filter(({ id, event: { threadId, count } }, index) => {
    const expected = counts.get(threadId) ?? 0;
    counts.set(threadId, count + 1);
    return id !== firstId + index + 1 || count !== expected;
  });
  expect(misplaced).toEqual([]);
});

test('a new client starts with the next event, and an ID that the log does not reach is refused', async () => {
  const fresh = [undefined, null, ''].map((none) => eventsAfter(none));
  const firsts = fresh.map((events) => events.next());
  const { lastId } = append('first');
  for (const { value } of await Promise.all(firsts)) expect(value).toEqual({ id: lastId, event: 'first' });
  await Promise.all(fresh.map((events) => events.return()));
  for (let count = 0; count < 100; count++) append(count);
  for (const id of [lastId - 1, lastId + 101, 'junk']) {
    await expect(eventsAfter(id).next()).rejects.toThrow('Events were lost');
  }
  for await (const { event } of eventsAfter(lastId)) {
    expect(event).toBe(0);
    if (event === 0) break;
  }
});
