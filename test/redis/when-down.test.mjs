// whenDown: 'load', with which the application starts and serves while Redis is down.
import { expect, test } from 'vitest';
import { expectRejection } from '../support/checks.mjs';
import { inWorkers, spawn } from '../support/threads.mjs';
import {
  collectWarnings,
  connect,
  deferred,
  entryPath,
  failureOf,
  ignoreTimeout,
  NEVER,
  now,
  optionsFor,
  sleepUntil,
  startRedis,
  startRelay,
  until,
  untilCopied,
} from './support.mjs';

const whenDown = 'load';
const ttl = NEVER;

async function startDown(options) {
  const redis = await startRedis();
  await redis.kill();
  const client = await connect(redis, { whenDown, ...options });
  let loads = 0;
  return { ...client, redis, load: (key, ttl = NEVER) => client.map.fetch(key, () => ++loads, { ttl }) };
}

const untilUp = (map) => until(() => map.delete('probe').then(() => true, ignoreTimeout));

test('with Redis down, connect resolves, fetch loads, the other calls fail at once, and it is reported', async () => {
  const { map, load, errors } = await startDown();
  expect([await load('key'), await load('key'), await load('other')]).toEqual([1, 1, 2]);
  for (const call of [() => map.get('key'), () => map.set('key', 1), () => map.delete('other')]) {
    await expectRejection(call(), 'TIMEOUT', /cannot be reached: connect ECONNREFUSED [\d.:]+\.$/);
  }
  // The failed write has dropped the kept result.
  expect(await load('key')).toBe(3);
  await until(() => errors.some(({ code }) => code === 'ECONNREFUSED'));
});

test('a result is what Redis would have given back, and an error or undefined is not kept', async () => {
  const { map, load } = await startDown();
  const value = await map.fetch('date', () => ({ at: new Date(0) }), { ttl });
  expect([value, Object.isFrozen(value)]).toEqual([{ at: '1970-01-01T00:00:00.000Z' }, true]);
  const error = new Error('The database is down too.');
  expect(await failureOf(map.fetch('key', () => Promise.reject(error), { ttl }))).toBe(error);
  expect(await map.fetch('key', () => undefined, { ttl })).toBeUndefined();
  expect(await load('key')).toBe(1);
});

test.each([
  ['maxStaleness', { maxStaleness: 50 }, NEVER],
  ['its ttl', {}, 50],
])('a result is kept for no longer than %s', async (_, options, ttl) => {
  const { load } = await startDown(options);
  await load('key', ttl);
  await sleepUntil(now() + 50);
  expect(await load('key', ttl)).toBe(2);
});

test('the results that are kept stay within the bounds', async () => {
  const { load } = await startDown({ maxEntries: 10 });
  for (let round = 0; round < 2; round++) for (let key = 0; key < 100; key++) await load(String(key));
  expect(await load('last')).toBeGreaterThan(190);
});

test('threads share one load for each key', async () => {
  const redis = await startRedis();
  await redis.kill();
  const sums = await inWorkers(
    3,
    async ({ AtomicNumber }, { entryPath, options }, { require }) => {
      const map = await require(entryPath).RedisMap.connect('down', { ...options, onError() {} });
      const { setTimeout: sleep } = require('node:timers/promises');
      const loader = () => sleep(5, AtomicNumber.named('loads while down').add());
      const values = await Promise.all(
        Array.from({ length: 100 }, (_, i) => map.fetch(String(i % 10), loader, { ttl: 1e6 })),
      );
      await map.close();
      return new Set(values);
    },
    { entryPath, options: optionsFor(redis, { whenDown }) },
  );
  expect(new Set(sums.flatMap((values) => [...values])).size).toBe(10);
});

test('once Redis is back, no result from the outage is written or used, and copies are made again', async () => {
  const client = await startDown();
  const { redis, map, load } = client;
  await load('key');
  const [started, result] = [deferred(), deferred()];
  const slow = map.fetch('slow', () => (started.resolve(), result.promise), { ttl });
  await started.promise;
  await redis.start();
  await untilUp(map);
  result.resolve('late');
  expect([await slow, await redis.command('DBSIZE')]).toEqual(['late', 0]);
  expect([await load('key'), await redis.command('GET', 'p:key')]).toEqual([2, '2']);
  await untilCopied(client, 'key');
});

test.each([
  ['failing reads', (map) => map.get('key').catch(ignoreTimeout)],
  ['kept results', (map) => map.fetch('key', () => undefined, { ttl })],
])('a loop of %s lets the map reconnect', async (_, read) => {
  const { redis, map } = await startDown();
  const started = redis.start().then(() => redis.command('SET', 'p:key', '"up"'));
  let value;
  while (value === undefined) value = await read(map);
  expect([value, await started]).toEqual(['up', 'OK']);
});

test('a hang costs the first calls their timeout, and the later calls of every handle nothing', async () => {
  const redis = await startRedis();
  const relay = await startRelay(redis);
  const client = await connect(relay, { whenDown, timeout: 1500 });
  // These would wait for an hour.
  const patient = await connect(relay, { whenDown, name: client.name });
  relay.silence();
  expect(await client.map.fetch('a', () => 1, { ttl })).toBe(1);
  expect(await patient.map.fetch('b', () => 2, { ttl })).toBe(2);
  await expectRejection(patient.map.set('b', 1), 'TIMEOUT', 'cannot be reached');
  const late = await connect(relay, { whenDown, name: client.name });
  expect(await late.map.fetch('b', () => 3, { ttl })).toBe(3);
  relay.silencesNewLinks = false;
  for (const { map } of [client, patient, late]) await untilUp(map);
});

test('a server that answers and refuses still makes connect reject, and a bad value still fails its fetch', async () => {
  const redis = await startRedis();
  const refusal = (options) => failureOf(connect(redis, { whenDown, ...options })).then(String);
  expect(await refusal({ redis: { url: redis.url, username: 'app', password: 'wrong' } })).toContain(
    'WRONGPASS',
  );
  await redis.command('ACL', 'SETUSER', 'app', 'on', '>right', '~*', '+@all', '-client|tracking');
  expect(await refusal({ redis: { url: redis.url, username: 'app', password: 'right' } })).toContain(
    'NOPERM',
  );
  expect(await refusal({ whenDown: 'serve' })).toContain("options.whenDown must be 'fail' or 'load'");
  await redis.command('SET', 'p:key', '{');
  const { map } = await connect(redis, { whenDown });
  expect((await failureOf(map.fetch('key', () => 1, { ttl }))).message).toContain('not JSON');
});

test("a pool's thread, whose event loop turns only during a call, finds that Redis is back", async () => {
  const { redis, map } = await startDown();
  const thread = spawn(
    async (_, { entryPath, options }, { require, post }) => {
      const map = await require(entryPath).RedisMap.connect('pool', { ...options, onError() {} });
      post();
      let value;
      while ((value = await map.fetch('key', () => 'loaded', { ttl: 1 })) === 'loaded') {
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 300);
      }
      await map.close();
      return value;
    },
    { entryPath, options: optionsFor(redis, { whenDown, timeout: 500 }) },
  );
  await thread.next();
  await redis.start();
  await untilUp(map);
  await map.set('key', 'from Redis');
  expect(await thread.result).toBe('from Redis');
});

test('a server that comes up and refuses is a second warning', async () => {
  const warnings = collectWarnings();
  const redis = await startRedis('--requirepass', 'right');
  await redis.kill();
  await connect(redis, { whenDown, onError: undefined, redis: { url: redis.url, password: 'wrong' } });
  await until(() => warnings.length > 0);
  await redis.start();
  await until(() => warnings.length > 1);
  expect(warnings).toEqual([expect.stringContaining('ECONNREFUSED'), expect.stringContaining('WRONGPASS')]);
});
