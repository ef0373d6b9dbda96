// What connect() refuses, and what close() ends.
import { inspect } from 'node:util';
import { AtomicArc } from 'atomic-cells';
import { follow, RedisMap } from 'atomic-cells/redis';
import { createClient, RESP_TYPES } from 'redis';
import { expect, test } from 'vitest';
import { scratch } from '../examples/support.mjs';
import { expectRejection } from '../support/checks.mjs';
import {
  connect,
  failureOf,
  optionsFor,
  startRedis,
  startRelay,
  until,
  untilCopied,
  untilValue,
} from './support.mjs';

const PASSWORD = 'hun/ter2';
const withPassword = ({ url }, user = '') => url.replace('//', `//${user}:${encodeURIComponent(PASSWORD)}@`);

/** Requires both entry points to refuse, with the cause and with no part of the password. */
async function expectRefusal(redis, cause) {
  const { prefix, timeout } = optionsFor({});
  const attempts = [
    RedisMap.connect(String(cause), { redis, prefix, timeout }),
    follow(new AtomicArc(), { redis, key: 'key' }),
  ];
  for (const error of await Promise.all(attempts.map(failureOf))) {
    expect(error.message).toMatch(cause);
    expect(inspect(error, { depth: null, showHidden: true })).not.toMatch(/hun\b|ter2/);
  }
}

test('Redis Cluster is refused', async () => {
  const redis = await startRedis('--cluster-enabled', 'yes');
  await expectRefusal({ url: redis.url }, 'Redis Cluster is not supported');
});

test('a server that refuses tracking is refused, and no connection is left', async () => {
  const redis = await startRedis();
  await redis.command('ACL', 'SETUSER', 'app', 'on', `>${PASSWORD}`, '~*', '+@all', '-client|tracking');
  await expectRefusal(
    { url: withPassword(redis, 'app'), name: 'map' },
    /Cannot track changes.*NOPERM.*tracking/,
  );
  await until(async () => (await redis.connections()).length === 0);
});

test('a wrong password, a server that repeats it, and a server that is down are refused', async () => {
  const redis = await startRedis('--requirepass', 'another');
  await expectRefusal({ url: withPassword(redis) }, 'WRONGPASS');
  await redis.kill();
  await expectRefusal({ url: withPassword(redis) }, 'ECONNREFUSED');
  const old = await startRedis('--rename-command', 'HELLO', '');
  const credentialsProvider = {
    type: 'async-credentials-provider',
    credentials: async () => ({ password: PASSWORD }),
  };
  await expectRefusal({ url: old.url, credentialsProvider }, /unknown command .HELLO/);
});

test('a server that never answers is refused at the timeout, and its socket is closed', async () => {
  const relay = await startRelay(await startRedis());
  relay.silence();
  await expectRejection(connect(relay, { timeout: 100 }), 'TIMEOUT', 'Cannot connect');
  await until(() => relay.links.size === 0);
});

test('options of node-redis that cannot work are refused', async () => {
  const { url, port } = await startRedis();
  await expectRefusal(withPassword({ url }), 'options.redis must be an object');
  await expectRefusal({ url: url.replace('//', `//:${PASSWORD}@`) }, 'Percent-encode the password');
  await expectRefusal({ url: `redis://127.0.0.1:${port}#${PASSWORD}@127.0.0.1` }, 'Percent-encode');
  await expectRefusal({ url, keyPrefix: 'a:' }, 'keyPrefix');
  await expectRefusal({ url, clientSideCache: {} }, 'clientSideCache');
  await expectRefusal(createClient({ url }), 'this is a client');
});

test('a password, a database and a Unix socket work, whatever the protocol and type mapping', async () => {
  const path = `${scratch()}/socket`;
  const redis = await startRedis('--unixsocket', path);
  // The least that the manual asks for.
  const rules = '~p:* +get +pttl +set +del +ping +hello +select +client|tracking'.split(' ');
  await redis.command('ACL', 'SETUSER', 'app', 'on', `>${PASSWORD}`, ...rules);
  await redis.command('SELECT', 3);
  const commandOptions = { typeMapping: { [RESP_TYPES.BLOB_STRING]: Buffer, [RESP_TYPES.NUMBER]: String } };
  for (const options of [
    { url: `${withPassword(redis, 'app')}/3`, RESP: 2, commandOptions },
    { url: `${withPassword({ url: `unix://${path}` }, 'app')}?db=3` },
    { socket: { path }, username: 'app', password: PASSWORD, database: 3 },
  ]) {
    const { map } = await connect(redis, { redis: Object.freeze(options), prefix: 'p:' });
    expect(await map.get('key')).toBeUndefined();
    await redis.command('SET', 'p:key', '1');
    await untilValue(map, 'key', 1);
    expect(await map.delete('key')).toBe(true);
  }
});

test('an empty prefix covers every key', async () => {
  const redis = await startRedis();
  const { map } = await connect(redis, { prefix: '' });
  expect(await map.get('key')).toBeUndefined();
  await redis.command('SET', 'key', '1');
  await untilValue(map, 'key', 1);
});

test('a name keeps its server, prefix, maxStaleness and bounds', async () => {
  const redis = await startRedis();
  const client = await connect(redis);
  const { name } = client;
  for (const options of [
    { prefix: 'q:' },
    { maxStaleness: 5 },
    { maxEntries: 5 },
    { redis: { url: `${redis.url}/1`, name: 'map' } },
  ]) {
    await expectRejection(connect(redis, { name, ...options }), 'INVALID_ARGUMENT');
  }
  await until(async () => (await redis.connections()).length === 2);
  await untilCopied(client, 'key');
});

test('a connect that fails leaves its name free for any settings', async () => {
  const [refusing, spare] = [await startRedis('--rename-command', 'CLIENT', ''), await startRedis()];
  const name = 'tried twice';
  const failure = await failureOf(connect(refusing, { name, redis: { url: refusing.url }, maxEntries: 1 }));
  expect(failure.message).toContain('Cannot track changes');
  const client = await connect(spare, { name, maxEntries: 2 });
  await untilCopied(client, 'key');
  expect(client.copies.maxEntries).toBe(2);
});

test('of two connects at once with one name and different settings, one is refused', async () => {
  const redis = await startRedis();
  const outcomes = await Promise.allSettled(
    ['a:', 'b:'].map((prefix) => connect(redis, { name: 'raced', prefix })),
  );
  expect(outcomes.flatMap(({ reason }) => reason?.code ?? [])).toEqual(['ERR_CELL_INVALID_ARGUMENT']);
});

test('bad arguments are rejections that name the argument', async () => {
  const redis = await startRedis();
  const { map } = await connect(redis);
  const loader = () => 1;
  const cases = [
    ['name', () => RedisMap.connect('', optionsFor(redis))],
    ['options must', () => RedisMap.connect('name')],
    ['options.prefix', () => connect(redis, { prefix: undefined })],
    ['options.ttl is unknown', () => connect(redis, { ttl: 1 })],
    ['options.maxStaleness', () => connect(redis, { maxStaleness: 0 })],
    ['options.timeout', () => connect(redis, { timeout: Infinity })],
    ['options.maxBytes', () => connect(redis, { maxBytes: -1 })],
    ['options.onError', () => connect(redis, { onError: true })],
    ['RedisMap.connect', async () => new RedisMap('name', optionsFor(redis))],
    ['key must be a string', () => map.get(1)],
    ['lone surrogate', () => map.get('\ud800')],
    ['lone surrogate', () => map.set('\ud800', 1)],
    ['key must be a string', () => map.delete()],
    ['options.ttl', () => map.set('key', 1, { ttl: 0 })],
    ['options must', () => map.set('key', 1, 1000)],
    ['options.EX is unknown', () => map.set('key', 1, { EX: 1 })],
    ['loader', () => map.fetch('key', 1, { ttl: 1 })],
    ['options.ttl', () => map.fetch('key', loader, {})],
    ['options.loadTimeout', () => map.fetch('key', loader, { ttl: 1, loadTimeout: -1 })],
    ['options.signal', () => map.fetch('key', loader, { ttl: 1, signal: {} })],
    ['cell', () => follow({}, { redis: {}, key: 'key' })],
    ['options.key', () => follow(new AtomicArc(), { redis: {} })],
  ];
  for (const [message, call] of cases) await expectRejection(call(), 'INVALID_ARGUMENT', message);
  expect(await redis.command('DBSIZE')).toBe(0);
});

test('close lets a write finish, refuses later calls, and hands the listening over', async () => {
  const redis = await startRedis();
  const { map, name, errors } = await connect(redis);
  const other = await connect(redis, { name });
  await untilCopied(other, 'key');
  await Promise.all([map.set('key', 1), map.close(), map[Symbol.asyncDispose]()]);
  for (const call of [
    map.get('key'),
    map.set('key', 2),
    map.delete('key'),
    map.fetch('key', () => 2, { ttl: 1 }),
  ]) {
    await expectRejection(call, 'DISPOSED');
  }
  await untilCopied(other, 'key');
  expect(await other.map.get('key')).toBe(1);
  await redis.command('SET', 'p:key', '3');
  await untilValue(other.map, 'key', 3);
  await other.map.close();
  await until(async () => (await redis.connections()).length === 0);
  expect([other.copies.size, errors, other.errors]).toEqual([0, [], []]);
});

test('close rejects the calls that wait for a server that is down', async () => {
  const redis = await startRedis();
  const { map, errors } = await connect(redis);
  await redis.kill();
  await until(() => errors.some(({ message }) => message.startsWith('Cannot keep a connection open')));
  await Promise.all([expectRejection(map.set('key', 1), 'DISPOSED'), map.close()]);
});
