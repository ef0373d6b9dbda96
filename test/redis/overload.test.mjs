// A failure makes no extra work: callers share GETs, what is in flight is bounded, and expired calls are not sent.
import { expect, test } from 'vitest';
import { expectRejection } from '../support/checks.mjs';
import { spawn } from '../support/threads.mjs';
import {
  connect,
  connectWithTimeout,
  entryPath,
  ignoreTimeout,
  now,
  optionsFor,
  sleepUntil,
  startRedis,
  startRelay,
  until,
  untilCopied,
} from './support.mjs';

const times = (count, call) => Array.from({ length: count }, (_, index) => call(index));
const turn = () => new Promise(setImmediate);

/** A map whose listening connection has broken, and cannot be replaced. */
async function connectWithNoLease(options) {
  const redis = await startRedis();
  await redis.command('SET', 'p:key', '"old"');
  const relay = await startRelay(redis);
  const client = await connect(relay, options);
  const other = await connect(relay, { ...options, name: client.name });
  relay.silencesNewLinks = true;
  relay.tracking[0].cut();
  await until(() => client.errors.length > 0);
  return { redis, relay, map: client.map, other: other.map };
}

test('with no lease, callers that arrive while a GET is in flight share it', async () => {
  const { redis, relay, map } = await connectWithNoLease();
  const held = relay.holdFrom('"old"');
  const reads = [map.get('key')];
  const link = await held;
  for (let round = 0; round < 100; round++) await turn(reads.push(map.get('key')));
  link.release();
  expect(await Promise.all(reads)).toEqual(Array(101).fill('old'));
  expect(await redis.gets()).toBe(1);
});

test.each([
  [
    'is older than maxStaleness',
    { maxStaleness: 200 },
    ({ redis }) => redis.command('SET', 'p:key', '"new"').then(() => sleepUntil(now() + 200)),
  ],
  ['predates a write of this process', {}, ({ other }) => other.set('key', 'new')],
])('callers do not join a GET that %s, and share the next one', async (_, options, change) => {
  const scene = await connectWithNoLease(options);
  const held = scene.relay.holdFrom('"old"');
  const early = scene.map.get('key');
  const link = await held;
  await change(scene);
  const late = times(100, () => scene.map.get('key'));
  link.release();
  expect([await early, await Promise.all(late)]).toEqual(['old', Array(100).fill('new')]);
  expect(await scene.redis.gets()).toBe(2);
});

test('with no lease, the GETs of a hot key are spaced out however fast Redis answers', async () => {
  const { redis, map } = await connectWithNoLease();
  const start = now();
  const reads = [];
  for (let round = 0; round < 3000; round++) await turn(reads.push(map.get('key')));
  await Promise.all(reads);
  // They are 10 ms apart, less the timers' rounding.
  expect(await redis.gets()).toBeLessThan((now() - start) / 8 + 2);
});

test('a reply that takes longer than maxStaleness is shared, and makes the copy', async () => {
  const redis = await startRedis();
  await redis.command('SET', 'p:key', '"slow"');
  const relay = await startRelay(redis);
  const client = await connect(relay, { maxStaleness: 1000 });
  await untilCopied(client, 'other');
  const held = relay.holdFrom('"slow"');
  const reads = [client.map.get('key')];
  const link = await held;
  for (const end = now() + 1500; now() < end; await sleepUntil(now() + 10)) reads.push(client.map.get('key'));
  link.release();
  expect(new Set(await Promise.all(reads))).toEqual(new Set(['slow']));
  // A machine so slow that the lease lapses needs a second GET.
  expect(link.sent.match(/GET\r\n\$5\r\np:key/g).length).toBeLessThanOrEqual(2);
});

test('a pause of the event loop keeps the copies', async () => {
  const redis = await startRedis();
  const client = await connect(redis, { maxStaleness: 200 });
  await untilCopied(client, 'kept');
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 300);
  await untilCopied(client, 'other');
  expect(client.copies.has('kept')).toBe(true);
});

test.each([
  ['reads', 5000, 1024, (map, index) => map.get(String(index))],
  ['small writes', 5000, 1024, (map, index) => map.set(String(index), index)],
  ['large writes', 20, 4, (map, index) => map.set(String(index), 'x'.repeat(2 ** 20))],
])('a burst of %s has a bounded number in flight, and all succeed', async (kind, count, bound, call) => {
  const redis = await startRedis();
  const relay = await startRelay(redis);
  const { map } = await connect(relay);
  const [link] = relay.commands;
  const sent = () => redis.calls(kind === 'reads' ? 'get' : 'set');
  link.hold();
  const calls = Promise.all(times(count, (index) => call(map, index)));
  await until(async () => (await sent()) > 0);
  await sleepUntil(now() + 200);
  expect(await sent()).toBeLessThanOrEqual(bound);
  link.release();
  await calls;
  expect(await sent()).toBe(count);
});

test('close lets a burst of writes finish, those that wait their turn too', async () => {
  const redis = await startRedis();
  const { map } = await connect(redis);
  await Promise.all([...times(3000, (index) => map.set(String(index), index)), map.close()]);
  expect(await redis.command('DBSIZE')).toBe(3000);
});

test('a call that has timed out is never sent', async () => {
  const redis = await startRedis();
  const { map, errors } = await connectWithTimeout(redis, { timeout: 300 });
  await redis.kill();
  await until(() => errors.some(({ message }) => message.startsWith('Cannot keep a connection open')));
  const calls = [map.get('expired'), map.set('expired', 1)];
  await Promise.all(calls.map((call) => expectRejection(call, 'TIMEOUT', /^(?!.*may have been applied)/)));
  await redis.start();
  await until(() => map.delete('later').then(() => true, ignoreTimeout));
  expect([await redis.gets(), await redis.calls('set')]).toEqual([0, 0]);
});

test.each(['get', 'fetch'])('a loop of hits through %s lets timers run', async (method) => {
  const { map } = await connect(await startRedis());
  await map.set('key', 1);
  const read = () => map[method]('key', () => 2, { ttl: 1000 });
  await read();
  let hasFired = false;
  let reads = 0;
  await sleepUntil(now() + 50);
  await read();
  setTimeout(() => (hasFired = true), 20);
  const loop = async () => {
    while (!hasFired && reads++ < 2e7) await read();
  };
  await Promise.all([loop(), loop()]);
  expect(hasFired).toBe(true);
});

test('a thread whose clock starts at 0, as on Bun and Deno, sees the lease end on time', async () => {
  const redis = await startRedis();
  const { name } = await connect(redis, { maxStaleness: 200 });
  const done = new Int32Array(new SharedArrayBuffer(8));
  const thread = spawn(
    async (_, { entryPath, name, options, done }, { require, post }) => {
      const { hrtime } = process;
      const origin = hrtime();
      process.hrtime = Object.assign(() => hrtime(origin), hrtime);
      const map = await require(entryPath).RedisMap.connect(name, options);
      const other = await require('redis').createClient({ url: options.redis.url }).connect();
      await map.get('key');
      post();
      Atomics.wait(done, 1, 0);
      await other.set('p:key', '"new"');
      Atomics.wait(done, 0, 0, 202);
      post(await map.get('key'));
      Atomics.store(done, 0, 1);
      Atomics.notify(done, 0);
      await Promise.all([map.close(), other.close()]);
    },
    { entryPath, name, options: optionsFor(redis, { maxStaleness: 200 }), done },
  );
  await thread.next();
  // The listener stalls.
  Atomics.store(done, 1, 1);
  Atomics.notify(done, 1);
  Atomics.wait(done, 0, 0, 60_000);
  expect(await thread.next()).toBe('new');
  await thread.exited;
});

test("a read that has begun its own GET still takes another thread's answer, if that comes first", async () => {
  const redis = await startRedis();
  await redis.command('SET', 'p:key', '"value"');
  const relay = await startRelay(redis);
  const loading = await connect(relay, { maxStaleness: 1000 });
  const waiting = await connect(relay, { maxStaleness: 1000, name: loading.name });
  const links = relay.commands;
  await untilCopied(loading, 'other');
  for (const link of links) link.hold();
  const reads = Promise.all([loading.map.get('key'), waiting.map.get('key')]);
  await until(() => links[1].sent.includes('p:key'));
  links[0].release();
  expect(await reads).toEqual(['value', 'value']);
});

test('a backlog that outlasts the timeout succeeds while Redis answers promptly', async () => {
  const relay = await startRelay(await startRedis());
  const { map } = await connect(relay, { timeout: 4000 });
  relay.delay = 100;
  const start = now();
  // They need more than 40 round trips.
  await Promise.all(times(42_000, (index) => map.delete(String(index))));
  expect(now() - start).toBeGreaterThan(4000);
});
