// RedisMap.fetch: one load in the process, which never replaces a value that was set meanwhile.
import { getEventListeners } from 'node:events';
import { expect, test } from 'vitest';
import { expectRejection } from '../support/checks.mjs';
import { spawn } from '../support/threads.mjs';
import {
  collectWarnings,
  connect,
  deferred,
  entryPath,
  failureOf,
  NEVER,
  optionsFor,
  startRedis,
  startRelay,
  untilCopied,
} from './support.mjs';

const ttl = NEVER;
const unused = () => expect.unreachable('The loader ran.');

/** Starts a fetch, and resolves once its loader is running. */
async function startLoad(map, options) {
  const [started, result] = [deferred(), deferred()];
  const fetched = map.fetch('key', (_, context) => (started.resolve(context), result.promise), {
    ttl,
    ...options,
  });
  return { fetched, context: await started.promise, resolve: result.resolve, reject: result.reject };
}

test('callers on all handles share one load, and another process then finds its result', async () => {
  const redis = await startRedis();
  const { map, name } = await connect(redis);
  const { map: other } = await connect(redis, { name });
  const keys = [];
  const loader = async (key) => (keys.push(key), { at: new Date(0) });
  const values = await Promise.all(
    [map, other, map, other].map((each) => each.fetch('key', loader, { ttl })),
  );
  expect(keys).toEqual(['key']);
  expect(values).toEqual(Array(4).fill({ at: '1970-01-01T00:00:00.000Z' }));
  expect(Object.isFrozen(values[0])).toBe(true);
  expect(await (await connect(redis)).map.fetch('key', unused, { ttl })).toEqual(values[0]);
});

test('a value that is set during the load stays and is returned, even before its notice arrives', async () => {
  const redis = await startRedis();
  const relay = await startRelay(redis);
  const { map } = await connect(relay);
  relay.tracking[0].hold();
  const load = await startLoad(map);
  await redis.command('SET', 'p:key', '"set"');
  load.resolve('loaded');
  expect(await load.fetched).toBe('set');
  expect([await redis.command('GET', 'p:key'), await redis.command('PTTL', 'p:key')]).toEqual(['"set"', -1]);
});

test('after a delete in this process, a running load is not stored, and a later fetch loads again', async () => {
  const redis = await startRedis();
  const { map } = await connect(redis);
  const outdated = await startLoad(map);
  await map.delete('key');
  const fresh = await startLoad(map);
  outdated.resolve('outdated');
  expect(await outdated.fetched).toBe('outdated');
  expect(await redis.command('GET', 'p:key')).toBeNull();
  fresh.resolve('fresh');
  expect([await fresh.fetched, await redis.command('GET', 'p:key')]).toEqual(['fresh', '"fresh"']);
});

test('an error and undefined reach the callers and are not kept, but null is a value', async () => {
  const redis = await startRedis();
  const { map } = await connect(redis);
  const load = await startLoad(map);
  const failures = Promise.all([load.fetched, map.fetch('key', unused, { ttl })].map(failureOf));
  // The second call joins the load once it has read the key.
  await map.get('other');
  const error = new Error('The database is down.');
  load.reject(error);
  expect(await failures).toEqual([error, error]);
  expect(await map.fetch('key', () => undefined, { ttl })).toBeUndefined();
  expect(await map.fetch('key', () => null, { ttl })).toBeNull();
  expect(await map.fetch('key', unused, { ttl })).toBeNull();
});

test('a loaded value reaches its caller though it expires at once', async () => {
  const { map } = await connect(await startRedis());
  for (let i = 0; i < 20; i++) expect(await map.fetch(String(i), () => [i], { ttl: 0.1 })).toEqual([i]);
});

test('at loadTimeout the signal aborts, the callers fail, and the late result is dropped', async () => {
  const redis = await startRedis();
  const { map } = await connect(redis);
  const load = await startLoad(map, { loadTimeout: 200 });
  await expectRejection(load.fetched, 'TIMEOUT');
  expect(load.context.signal.aborted).toBe(true);
  load.resolve('late');
  expect(await map.fetch('key', () => 'next', { ttl })).toBe('next');
});

test('a signal ends only its call, whether that waits for the loader or for Redis', async () => {
  const redis = await startRedis();
  const relay = await startRelay(redis);
  const { map } = await connect(relay);
  const controller = new AbortController();
  const { signal } = controller;
  const load = await startLoad(map, { signal });
  const held = relay.holdFrom('_\r\n');
  const reading = map.fetch('other', unused, { ttl, signal });
  const link = await held;
  controller.abort(new Error('gone'));
  const calls = [load.fetched, reading, map.fetch('key', unused, { ttl, signal })];
  expect(await Promise.all(calls.map(failureOf))).toEqual(Array(3).fill(signal.reason));
  link.release();
  load.resolve('kept');
  expect(await map.fetch('key', unused, { ttl })).toBe('kept');
  expect(load.context.signal.aborted).toBe(false);
});

test("a waiting caller's loader runs when the loading thread is terminated", async () => {
  const redis = await startRedis();
  const { map, name } = await connect(redis);
  const thread = spawn(
    async (_, { entryPath, name, options }, { require, post }) => {
      const map = await require(entryPath).RedisMap.connect(name, options);
      await map.fetch('key', () => new Promise(() => post()), { ttl: 1000, loadTimeout: Infinity });
    },
    { entryPath, name, options: optionsFor(redis) },
  );
  await thread.next();
  const fetched = map.fetch('key', () => 'second', { ttl });
  await thread.terminate();
  expect(await fetched).toBe('second');
});

test('a waiting caller gets the value when the loading handle is closed', async () => {
  const redis = await startRedis();
  const { map, name } = await connect(redis);
  const { map: closing } = await connect(redis, { name });
  const load = await startLoad(closing);
  const waiting = map.fetch('key', unused, { ttl });
  await closing.close();
  load.resolve('loaded');
  await expectRejection(load.fetched, 'DISPOSED');
  expect(await waiting).toBe('loaded');
});

test('a signal has one listener while calls share it, and none afterwards', async () => {
  const { map } = await connect(await startRedis());
  const { signal } = new AbortController();
  const listeners = () => getEventListeners(signal, 'abort').length;
  const calls = Array.from({ length: 20 }, (_, i) => map.fetch(String(i), () => i, { ttl, signal }));
  expect(listeners()).toBe(1);
  await Promise.all([
    ...calls,
    failureOf(map.fetch('bad', () => Promise.reject(new Error()), { ttl, signal })),
  ]);
  expect(listeners()).toBe(0);
});

test.each([
  ['OOM', (redis) => redis.command('CONFIG', 'SET', 'maxmemory', 1)],
  ['NOREPLICAS', (redis) => redis.command('CONFIG', 'SET', 'min-replicas-to-write', 1)],
  ['READONLY', (redis) => redis.demote()],
])(
  'a value that Redis refuses with %s reaches its callers, and the refusal goes to onError',
  async (reason, refuse) => {
    const redis = await startRedis();
    const { map, name, errors } = await connect(redis);
    const { map: other } = await connect(redis, { name });
    const load = await startLoad(map);
    const waiting = other.fetch('key', () => 'loaded', { ttl });
    await refuse(redis);
    load.resolve('loaded');
    expect(await Promise.all([load.fetched, waiting])).toEqual(['loaded', 'loaded']);
    expect(errors.map(String)).toContainEqual(expect.stringMatching(`Cannot write "p:key".*${reason}`));
  },
);

test('a loaded value reaches its callers when the store is lost, or outlasts loadTimeout', async () => {
  const relay = await startRelay(await startRedis());
  const client = await connect(relay);
  const { map } = client;
  const lost = await startLoad(map);
  const held = relay.holdFrom('+OK');
  relay.silencesNewLinks = true;
  lost.resolve('lost');
  (await held).cut();
  expect(await lost.fetched).toBe('lost');
  relay.silencesNewLinks = false;
  await map.delete('key');
  await untilCopied(client, 'key');
  const slow = await startLoad(map, { loadTimeout: 2000 });
  const store = relay.holdFrom('+OK');
  slow.resolve('slow');
  expect(await slow.fetched).toBe('slow');
  (await store).release();
});

test('without onError, a run of results that are not stored is one warning', async () => {
  const warnings = collectWarnings();
  const redis = await startRedis();
  const { map } = await connect(redis, { onError: undefined });
  for (const [index, maxmemory] of [1, 1, 0, 1, 1].entries()) {
    await redis.command('CONFIG', 'SET', 'maxmemory', maxmemory);
    await map.fetch(String(index), () => index, { ttl });
  }
  expect(warnings).toEqual(Array(2).fill(expect.stringContaining('OOM')));
});

test('a result that waits for its turn is not stored once another handle has deleted the key', async () => {
  const redis = await startRedis();
  const relay = await startRelay(redis);
  const { map, name } = await connect(relay);
  const [link] = relay.commands;
  const { map: other } = await connect(relay, { name });
  const load = await startLoad(map);
  link.hold();
  const backlog = Promise.all(Array.from({ length: 1100 }, (_, i) => map.set(String(i), i)));
  load.resolve('outdated');
  await new Promise(setImmediate);
  await other.delete('key');
  link.release();
  await backlog;
  expect([await load.fetched, await redis.command('GET', 'p:key')]).toEqual(['outdated', null]);
});
