// Delays and priorities. model.test.mjs checks the order that they give.
import { setImmediate as turn } from 'node:timers/promises';
import { inspect } from 'node:util';
import { Channel, SharedBytes, stats } from 'atomic-cells';
import { afterAll, expect, test, vi } from 'vitest';
import { randomFrom } from '../safety/support/run.mjs';
import { expectCollectedTo, expectError, expectRejection } from '../support/checks.mjs';
import { advance, DAY } from '../support/clock.mjs';
import { inWorker, staying } from '../support/threads.mjs';
import { channelOf, untilWaiting } from './support.mjs';

const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
afterAll(() => expectCollectedTo());

const sends = {
  trySend: async (channel, ...args) => channel.trySend(...args),
  send: async (channel, ...args) => channel.send(...args),
  sendAsync: (channel, ...args) => channel.sendAsync(...args),
};

test.each(Object.keys(sends))('%s refuses a wrong delay or priority, and sends nothing', async (name) => {
  const channel = new Channel(1);
  for (const delay of [-1, NaN, Infinity, '5', null, 5n, new Date()]) {
    await expectRejection(sends[name](channel, 1, { delay }), 'INVALID_ARGUMENT', /options\.delay must be/);
  }
  for (const priority of [0.5, 2 ** 31, -(2 ** 31) - 1, NaN, Infinity, '1', null, 1n]) {
    await expectRejection(sends[name](channel, 1, { priority }), 'INVALID_ARGUMENT', /32-bit integer/);
  }
  for (const options of [100, null])
    await expectRejection(sends[name](channel, 1, options), 'INVALID_ARGUMENT');
  expect(channel.stats().sent).toBe(0);
});

test.each(Object.keys(sends))('%s points out an unknown option, and no other', async (name) => {
  warn.mockClear();
  await sends[name](new Channel(1), 1, { delay: 1, priority: 1, [`${name}Delay`]: 1 });
  expect(warn.mock.calls).toEqual([
    [expect.stringMatching(/Delay" is ignored.*delay, priority/), { code: 'ATOMIC_CELLS_UNKNOWN_OPTION' }],
  ]);
});

test("trySend can be an array method's callback", () => {
  const channel = new Channel(2);
  expect(['a', 'b', 'c'].filter(channel.trySend, channel)).toEqual(['a', 'b']);
});

test("trySend as the callback of a Set's or a Map's forEach does not read the key as options", () => {
  const channel = new Channel(3);
  new Set(['a', { delay: DAY }]).forEach(channel.trySend, channel);
  new Map([['key', 'b']]).forEach(channel.trySend, channel);
  expect([1, 2, 3].map(() => channel.tryReceive())).toEqual(['a', { delay: DAY }, 'b']);
});

test('thousands of values leave by priority, then by due time, then in the order of their sends', () => {
  const below = randomFrom(5);
  const channel = new Channel(Infinity);
  const values = Array.from({ length: 5000 }, (_, n) => ({ n, days: below(20), priority: below(40) - 20 }));
  for (const value of values) channel.send(value, { delay: value.days * DAY, priority: value.priority });
  advance(channel, 20);
  values.push({ n: 5000, days: 20, priority: 0 });
  channel.send(values.at(-1));
  values.sort((one, other) => other.priority - one.priority || one.days - other.days);
  expect(values.map(() => channel.tryReceive())).toEqual(values);
});

test("a delay may be longer than a timer's 24 days, and a wait says what it is for", async () => {
  const channel = new Channel(2);
  channel.send('never', { delay: Number.MAX_VALUE });
  channel.send('later', { delay: 100 * DAY });
  const received = channel.receiveAsync();
  advance(channel, 99);
  expectError(() => channel.receive({ timeout: 5 }), 'TIMEOUT', /a value to become due \(2 delayed\)/);
  expectError(() => channel.idle({ timeout: 0 }), 'TIMEOUT', /a value to become due/);
  expectError(() => channel.send(1, { timeout: 0 }), 'TIMEOUT', /2 of its values are not yet due/);
  advance(channel, 1);
  expect([await received, channel.drain()]).toEqual(['later', ['never']]);
});

test('a delay counts from the moment at which a waiting send gets room', async () => {
  const channel = channelOf(['first'], 1);
  const sent = channel.sendAsync('second', { delay: DAY });
  advance(channel, 5);
  channel.receive();
  await sent;
  expect(channel.tryReceive()).toBe(undefined);
  advance(channel, 1);
  expect(channel.tryReceive()).toBe('second');
});

test.each(['receive', 'receiveAsync'])(
  'a value wakes %s no sooner than it is due, although its sender has ended and an older receiver is stalled',
  async (method) => {
    const channel = new Channel(2);
    const id = channel.share();
    const stalled = await staying(
      ({ Channel }, id, stay) => (void Channel.open(id).receiveAsync(), stay()),
      id,
    );
    const waited = inWorker(
      async ({ Channel }, { id, method }) => {
        const sentAt = await Channel.open(id)[method]();
        return Number(process.hrtime.bigint() - sentAt) / 1e6;
      },
      { id, method },
    );
    await untilWaiting(2);
    await inWorker(({ Channel }, id) => {
      Channel.open(id).send(0n, { delay: 3_600_000 });
      Channel.open(id).send(process.hrtime.bigint(), { delay: 100 });
    }, id);
    expect(await waited).toBeGreaterThanOrEqual(100);
    await stalled.terminate();
    channel.dispose();
  },
);

test('stats and console.log show the counts, and bytes covers a job wherever it is', async () => {
  const channel = new Channel(10, { maxAttempts: 1 });
  for (const delay of [0, 0, 0, DAY]) channel.send(SharedBytes.alloc(100_000), { delay });
  const job = async () => {
    await turn();
    if (channel.stats().failed === 0) throw 'planted';
    expect(inspect(channel)).toBe(
      'Channel { size: 2, capacity: 10, closed: false, ready: 1, delayed: 1, running: 1, failed: 1 }',
    );
    expect(Math.floor(channel.stats().bytes / 100_000)).toBe(4);
    channel.drain();
    channel.close();
  };
  await channel.consumeAsync(job, { onError: (error) => expect(error).toBe('planted') });
  channel.takeFailed();
  expect(channel.stats()).toMatchObject({ bytes: 0, sent: 4, completed: 1 });
});

test('the end of a large channel frees its values and their handles, even while its timer is set', () => {
  const channel = new Channel(Infinity);
  const nested = SharedBytes.alloc(1);
  const before = stats().values;
  for (let n = 0; n < 5000; n++) channel.send([nested], { delay: n % 2 });
  channel.dispose();
  expect(stats().values).toBeLessThanOrEqual(before);
});

test('consumers on one thread take turns, even if their callbacks are synchronous', async () => {
  const channels = ['a', 'b'].map((name) => channelOf(Array(50).fill(name)));
  let order = '';
  for (const channel of channels) channel.close();
  await Promise.all(channels.map((channel) => channel.consumeAsync((name) => void (order += name))));
  expect(order).toHaveLength(100);
  expect(order).not.toMatch(/a{5}|b{5}/);
});

test('a consumer gets a job while one before it uses up every turn of the event loop', async () => {
  const [bulk, urgent] = [channelOf(Array(20).fill(1)), channelOf([1, 2, 3])];
  const sleeper = new Int32Array(new SharedArrayBuffer(4));
  const left = [];
  for (const channel of [bulk, urgent]) channel.close();
  await Promise.all([
    bulk.consumeAsync(() => void Atomics.wait(sleeper, 0, 0, 11)),
    urgent.consumeAsync(async () => left.push(bulk.size)),
  ]);
  expect(left[2]).toBeGreaterThan(10);
});
