import { EventEmitter, on } from 'node:events';
import { AtomicArc } from 'atomic-cells';
import { expect, onTestFinished, test } from 'vitest';
import { compiled, require, run, start } from '../examples/support.mjs';
import { startRedis, startRelay } from './server.mjs';

const { feed, publish } = require(compiled('redis-config/feed'));

const KEY = 'config';

/** Feeds a new cell. `stored` lists each value that the feed gave it. */
function follow(url) {
  const cell = new AtomicArc('default');
  const stored = [];
  const recorder = { store: (value) => (cell.store(value), stored.push(value)) };
  const events = new EventEmitter();
  const problems = on(events, 'problem');
  const stop = feed(recorder, { url, key: KEY, onError: (error) => events.emit('problem', error) });
  onTestFinished(() => {
    stop();
    cell.dispose();
  });
  return {
    cell,
    stored,
    async reaches(expected) {
      for await (const value of cell.watch()) if (value === expected) return;
    },
    nextProblem: async () => (await problems.next()).value[0].message,
  };
}

async function announce(redis, text) {
  await redis.command('SET', KEY, text);
  await redis.command('PUBLISH', KEY, '');
}

test('the workers of two processes see the value at the start, and each change', async () => {
  const { url } = await startRedis();
  await publish(url, KEY, { limit: 1 });
  const followers = [start('redis-config', [url]), start('redis-config', [url])];
  for (const follower of followers) expect(await follower.nextLine()).toBe('{"limit":1}');

  expect(await run('redis-config', [url, '{ "limit": 2 }'])).toMatchObject({ code: 0, stderr: '' });
  for (const follower of followers) expect(await follower.nextLine()).toBe('{"limit":2}');
});

test('a missing key, bad JSON and a value that is too deep each keep the last good value', async () => {
  const redis = await startRedis();
  const follower = follow(redis.url);
  expect(await follower.nextProblem()).toBe('Cannot use "config": the key does not exist');
  expect(follower.cell.get()).toBe('default');
  await publish(redis.url, KEY, 'good');
  await follower.reaches('good');

  await announce(redis, '{"limit":');
  expect(await follower.nextProblem()).toMatch(/^Cannot use "config": .*JSON/);
  await announce(redis, '['.repeat(2000) + ']'.repeat(2000));
  expect(await follower.nextProblem()).toMatch(/over 1,000 levels deep/);
  expect(follower.cell.get()).toBe('good');

  await publish(redis.url, KEY, null);
  await follower.reaches(null);
  expect(follower.stored).toEqual(['good', null]);
});

test('a change made while the connection was down is read after each reconnect', async () => {
  const redis = await startRedis();
  const relay = await startRelay(redis.port);
  await publish(redis.url, KEY, 0);
  const follower = follow(relay.url);
  await follower.reaches(0);

  for (const n of [1, 3]) {
    relay.cut();
    await publish(redis.url, KEY, n);
    expect(follower.cell.get()).toBe(n - 1);
    relay.mend();
    await follower.reaches(n);
    await publish(redis.url, KEY, n + 1);
    await follower.reaches(n + 1);
  }
  expect(follower.stored).toEqual([0, 1, 2, 3, 4]);
});

test('a feed that starts before its server catches up, and follows it through a restart', async () => {
  const redis = await startRedis();
  await publish(redis.url, KEY, 'saved');
  await redis.command('SAVE');
  await redis.stop();
  const follower = follow(redis.url);
  expect(await follower.nextProblem()).toContain('ECONNREFUSED');
  await redis.start();
  await follower.reaches('saved');

  await redis.stop();
  await redis.start();
  await publish(redis.url, KEY, 'new');
  await follower.reaches('new');
  expect(follower.stored).toEqual(['saved', 'new']);
});

test('a read that is refused is tried again, with no announcement', async () => {
  const redis = await startRedis();
  await redis.command('LPUSH', KEY, 'a list');
  const follower = follow(redis.url);
  expect(await follower.nextProblem()).toMatch(/^Cannot read "config": WRONGTYPE/);
  await redis.command('SET', KEY, '"mended"');
  await follower.reaches('mended');
});

test.each([
  ['arrives late', (relay) => relay.release(), ['slow', 'newest']],
  ['is lost', (relay) => (relay.cut(), relay.mend()), ['newest']],
])('changes made while a reply %s end in the newest value', async (_what, finish, stored) => {
  const redis = await startRedis();
  const relay = await startRelay(redis.port);
  await publish(redis.url, KEY, 'slow');
  const holding = relay.holdFrom('slow');
  const follower = follow(relay.url);
  await holding;
  await publish(redis.url, KEY, 'skipped');
  await publish(redis.url, KEY, 'newest');
  finish(relay);
  await follower.reaches('newest');
  expect(follower.stored).toEqual(stored);
});

test('the cell never goes back in time under a burst of changes and dropped connections', async () => {
  const redis = await startRedis();
  await publish(redis.url, KEY, 0);
  const follower = follow(redis.url);
  await follower.reaches(0);
  const increment = "redis.call('INCR', KEYS[1]); return redis.call('PUBLISH', KEYS[1], '')";
  await Promise.all(
    Array.from({ length: 4 }, async (_, writer) => {
      for (let i = 0; i < 100; i++) {
        await redis.command('EVAL', increment, '1', KEY);
        if (writer === 0 && i % 25 === 0) await redis.command('CLIENT', 'KILL', 'TYPE', 'pubsub');
      }
    }),
  );
  await follower.reaches(400);
  expect(follower.stored).toEqual([...new Set(follower.stored)].sort((a, b) => a - b));
});

test('the command explains a missing URL, bad JSON and a server that is down', async () => {
  const redis = await startRedis();
  await redis.stop();
  for (const [args, message] of [
    [[], 'Usage:'],
    [[redis.url, '{oops'], 'JSON'],
    [[redis.url, '1'], 'ECONNREFUSED'],
  ]) {
    expect(await run('redis-config', args)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(message),
    });
  }
});
