// A connection is judged by its own silence, and is kept alive while it is idle.
import { createClient } from 'redis';
import { expect, test } from 'vitest';
import {
  connect,
  connectWithTimeout,
  failureOf,
  ignoreTimeout,
  startRedis,
  startRelay,
  until,
  untilCopied,
} from './support.mjs';

async function start(options, value = 'value') {
  const redis = await startRedis();
  await redis.command('SET', 'p:key', JSON.stringify(value));
  const relay = await startRelay(redis);
  const client = await connectWithTimeout(relay, options);
  await until(() => relay.links.size === 2);
  return { ...client, redis, relay, link: relay.commands[0] };
}

test('on a connection that falls silent, a read is sent again in time, and a write is not', async () => {
  const { map, link, redis } = await start({ timeout: 5000 });
  link.isSilent = true;
  const [value, failure] = await Promise.all([map.get('key'), failureOf(map.set('other', 1))]);
  expect([value, await redis.calls('set')]).toEqual(['value', 1]);
  expect(failure.message).toMatch(/a new connection was answered\. The write may have been applied\.$/);
});

test('a write outlasts a pause of the server that is longer than half of the timeout', async () => {
  const { map, redis, relay, link } = await start({ timeout: 5000 });
  const { accepted } = relay;
  redis.signal('SIGSTOP');
  const write = map.set('key', 1);
  await until(() => relay.accepted > accepted);
  redis.signal('SIGCONT');
  await write;
  await until(() => relay.commands.length === 1);
  expect(relay.commands).toEqual([link]);
});

test('a reply that trickles in for longer than the timeout keeps its connection, and makes the copy', async () => {
  const { map, redis, relay, link, copies } = await start({ timeout: 1500 }, 'x'.repeat(100_000));
  relay.bytesPerTick = 250;
  expect((await failureOf(map.get('key'))).code).toBe('ERR_CELL_TIMEOUT');
  await until(() => copies.has('key') || !relay.links.has(link));
  expect([relay.commands, await redis.gets()]).toEqual([[link], 1]);
});

test('an idle connection outlasts the idle timeout of the server', async () => {
  const relay = await startRelay(await startRedis('--timeout', '2'));
  const { errors } = await connect(relay);
  const [link] = relay.commands;
  const links = [...relay.links];
  await until(() => link.sent.split('keepalive').length > 4 || errors.length > 0);
  expect([[...relay.links], errors]).toEqual([links, []]);
});

test('an idle connection that falls silent is replaced before a read needs it', async () => {
  const { relay, link, errors } = await start({ timeout: 1500 });
  link.isSilent = true;
  await until(() => !relay.links.has(link) && relay.commands.length === 1);
  expect(errors[0].message).toMatch(/^Cannot keep a connection open.*no answer/);
});

test('calls that time out do not end the next connection, so steady reads recover on a slow link', async () => {
  const { map, redis, relay } = await start({ timeout: 1000 });
  let [serial, failures, run] = [0, 0, 0];
  const read = () =>
    map.get(String(serial++)).then(
      () => run++,
      (error) => (ignoreTimeout(error), failures++, (run = 0)),
    );
  const traffic = setInterval(read, 2);
  try {
    relay.delay = 20;
    await redis.kill();
    await until(() => failures > 50);
    await redis.start();
    await until(() => run > 600);
  } finally {
    clearInterval(traffic);
  }
});

test('an attempt to connect that gets no answer does not hold up the next', async () => {
  const client = await start();
  const { relay, map } = client;
  const { accepted } = relay;
  relay.silencesNewLinks = true;
  for (const link of relay.links) link.cut();
  await until(() => relay.accepted >= accepted + 2);
  relay.silencesNewLinks = false;
  expect(await map.get('key')).toBe('value');
  await untilCopied(client, 'key');
  await until(() => relay.links.size === 2);
});

test('reads and writes wait for a server that is loading its data', async () => {
  const slowLoad = ['--key-load-delay', '500', '--loading-process-events-interval-bytes', '1024'];
  const redis = await startRedis(...slowLoad, '--enable-debug-command', 'yes');
  await redis.command('DEBUG', 'POPULATE', 2000);
  await redis.command('SET', 'p:key', '"value"');
  const { map } = await connect(redis);
  const watcher = await createClient({ url: redis.url }).connect();
  const reloaded = redis.command('DEBUG', 'RELOAD');
  await until(async () => /^loading:1/m.test(await watcher.info('persistence')));
  watcher.destroy();
  expect(await Promise.all([map.get('key'), map.set('other', 1)])).toEqual(['value', undefined]);
  await reloaded;
  expect(await redis.command('GET', 'p:other')).toBe('1');
});
