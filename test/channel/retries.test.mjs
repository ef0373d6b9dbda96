// What follows a failed attempt: backoff, retryAfter, noRetry, jobTimeout, and the jobs that are set aside.
import { setImmediate as turn } from 'node:timers/promises';
import { Channel, unlink } from 'atomic-cells';
import { afterAll, afterEach, describe, expect, test, vi } from 'vitest';
import { randomFrom, soak } from '../safety/support/run.mjs';
import { expectCollectedTo, expectError, expectRejection } from '../support/checks.mjs';
import { advance, DAY } from '../support/clock.mjs';
import { counter, inWorker, spawn } from '../support/threads.mjs';
import { channelOf, closedChannelOf, deferred, terminateConsumersUntilIdle, until } from './support.mjs';

vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
afterEach(() => void vi.useRealTimers());
afterAll(() => expectCollectedTo());

const FAILURE = new Error('planted');

/** Fails the next job, after `prepare(job)`. */
function failOne(channel, prepare = () => {}, error = FAILURE) {
  const job = (_, given) => {
    prepare(given);
    throw error;
  };
  let thrown;
  try {
    channel.consume(job);
  } catch (caught) {
    thrown = caught;
  }
  expect(thrown === error).toBe(true);
}

/** Moves the clock by whole days until a value is due, and gives how many that took. */
function daysUntilDue(channel) {
  let days = 0;
  for (; channel.stats().ready === 0; days++) advance(channel, 1);
  return days;
}

describe('backoff', () => {
  test.each([
    [8 * DAY, [8, 8, 8, 8]],
    [{ initial: 4 * DAY, max: 20 * DAY }, [4, 8, 16, 20, 20]],
    [{ initial: 4 * DAY }, [4, 4, 4]],
    [{ initial: 4 * DAY, max: Infinity }, [4, 8, 16, 32]],
  ])('of %o waits %o days, and up to a quarter more', (backoff, waits) => {
    const channel = closedChannelOf([1], { backoff, maxAttempts: Infinity });
    for (const wait of waits) {
      failOne(channel);
      expect(daysUntilDue(channel)).toSatisfy((days) => days >= wait && days <= wait * 1.25);
    }
  });

  test('stops doubling at a minute by default, however often a job fails', () => {
    const channel = closedChannelOf([1], { backoff: { initial: 1 }, maxAttempts: Infinity });
    for (let attempt = 0; attempt < 1100; attempt++) (failOne(channel), advance(channel, 75_001 / DAY));
    failOne(channel);
    advance(channel, 30_000 / DAY);
    expect(channel.stats()).toMatchObject({ delayed: 1, retried: 1101 });
  });

  test('spreads out jobs that failed together', () => {
    const channel = closedChannelOf(Array(200).fill(1), { backoff: 8 * DAY });
    for (let count = 0; count < 200; count++) failOne(channel);
    advance(channel, 9);
    expect(channel.stats().ready).toSatisfy((ready) => ready > 50 && ready < 150);
  });

  test("follows a thread's end, whatever that attempt had asked for", async () => {
    const channel = closedChannelOf([1], { backoff: 4 * DAY, maxAttempts: 2 });
    const body = ({ Channel }, id) =>
      Channel.open(id).consume((_, job) => (job.retryAfter(0), job.noRetry(), process.exit(1)));
    await spawn(body, channel.share()).exited;
    expect(daysUntilDue(channel)).toBeGreaterThanOrEqual(4);
    await spawn(body, channel.share()).exited;
    expect(channel.peekFailed()).toMatchObject([
      { value: 1, attempts: 2, error: { code: 'ERR_CELL_THREAD_ENDED' } },
    ]);
    channel.dispose();
  });
});

test.each([
  [{ backoff: -1 }, /options\.backoff must be/],
  [{ backoff: Infinity }, /options\.backoff must be/],
  [{ backoff: '1s' }, /options\.backoff must be/],
  [{ backoff: null }, /options\.backoff must be/],
  [{ backoff: [1, 2] }, /options\.backoff must be/],
  [{ backoff: {} }, /options\.backoff\.initial must be/],
  [{ backoff: { initial: 10, max: 5 } }, /options\.backoff\.max must be .* 10, not 5/],
  [{ backoff: { initial: 10, max: NaN } }, /options\.backoff\.max must be/],
  [{ backoff: { type: 'exponential', delay: 10 } }, /options\.backoff\.type is unknown.*initial, max/],
  [{ maxFailed: -1 }, /options\.maxFailed must be/],
  [{ maxFailed: 1.5 }, /options\.maxFailed must be/],
])('a channel refuses %o', (options, message) => {
  expectError(() => new Channel(1, options), 'INVALID_ARGUMENT', message);
});

test('named compares the backoff and maxFailed', () => {
  const options = { backoff: { initial: 10 }, maxFailed: 0 };
  const channel = Channel.named('retries', 1, options);
  expect(
    Channel.named('retries', 1, { ...options, backoff: { initial: 10, max: 60_000 } }).equals(channel),
  ).toBe(true);
  for (const other of [{ backoff: 10 }, { maxFailed: 1 }]) {
    const open = () => Channel.named('retries', 1, { ...options, ...other });
    expectError(open, 'INVALID_ARGUMENT', /exists with .* backoff 10 to 60000, maxFailed 0/);
  }
  unlink('retries');
});

test('retryAfter replaces the backoff for one attempt, and cannot save the last', () => {
  const channel = closedChannelOf([1], { backoff: 8 * DAY, maxAttempts: 4 });
  failOne(channel, ({ retryAfter }) => retryAfter(2 * DAY));
  expect(daysUntilDue(channel)).toBe(2);
  failOne(channel, (job) => expectError(() => job.retryAfter(NaN), 'INVALID_ARGUMENT', /delay must be/));
  expect(daysUntilDue(channel)).toBeGreaterThanOrEqual(8);
  failOne(channel, (job) => (expect(job.isLastAttempt).toBe(false), job.retryAfter(0)));
  expect(daysUntilDue(channel)).toBe(0);
  failOne(channel, (job) => (expect(job.isLastAttempt).toBe(true), job.retryAfter(0)));
  expect(channel.takeFailed()).toEqual([1]);
});

test('noRetry sets a job aside at once, but only if it throws', () => {
  const channel = closedChannelOf([1, 2]);
  failOne(channel, (job) => (job.noRetry(), expect(job.isLastAttempt).toBe(true)));
  channel.consume((_, { noRetry }) => noRetry());
  expect(channel.peekFailed()).toEqual([{ value: 1, attempts: 1, error: FAILURE }]);
  expect(channel.stats()).toMatchObject({ failed: 1, completed: 1, retried: 0 });
});

describe('peekFailed', () => {
  test('gives any thread a copy of the error, with its class, properties and cause', async () => {
    const channel = closedChannelOf([{ page: Buffer.alloc(10_000) }], { maxAttempts: 1 });
    failOne(channel, undefined, Object.assign(new TypeError('outer', { cause: FAILURE }), { status: 503 }));
    const seen = await inWorker(({ Channel }, id) => {
      const [{ value, error }] = Channel.open(id).peekFailed();
      return [value.page.length, error instanceof TypeError, error.status, error.cause.message];
    }, channel.share());
    expect([seen, channel.takeFailed().length]).toEqual([[10_000, true, 503, 'planted'], 1]);
    channel.dispose();
  });

  test('sets a job aside whatever it throws', () => {
    const revoked = Proxy.revocable({}, {});
    revoked.revoke();
    const channel = closedChannelOf([1, 2, 3], { maxAttempts: 1 });
    for (const error of [null, () => {}, revoked.proxy]) failOne(channel, undefined, error);
    expect(channel.peekFailed().map(({ error }) => error?.code ?? error)).toEqual([
      null,
      expect.stringContaining('Function'),
      'ERR_CELL_UNSHAREABLE',
    ]);
  });

  test('gives the oldest 100 by default, of the newest that maxFailed keeps', () => {
    const channel = closedChannelOf([...Array(150).keys()], { maxAttempts: 1, maxFailed: 120 });
    for (let count = 0; count < 150; count++) failOne(channel);
    expect([undefined, 0, 1, Infinity].map((limit) => channel.peekFailed(limit).length)).toEqual([
      100, 0, 1, 120,
    ]);
    expect([channel.peekFailed(1)[0].value, channel.stats().dropped]).toEqual([30, 30]);
    for (const limit of [-1, 0.5, '1', null])
      expectError(() => channel.peekFailed(limit), 'INVALID_ARGUMENT');
  });
});

describe('jobTimeout', () => {
  test('fails an attempt that hangs, frees its place, and ignores its later outcome', async () => {
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    const channel = closedChannelOf(['slow', 'quick'], { maxAttempts: 2 });
    const [attempts, errors] = [[], []];
    const job = (value, { signal }) => attempts[attempts.push({ value, signal, ...deferred() }) - 1].promise;
    const ended = channel.consumeAsync(job, { jobTimeout: DAY, onError: (error) => errors.push(error) });
    for (const count of [1, 2]) {
      await until(() => attempts.length === count);
      vi.advanceTimersByTime(DAY);
    }
    await until(() => attempts.length === 3);
    attempts[0].resolve();
    attempts[1].reject(FAILURE);
    attempts[2].resolve();
    await ended;
    await turn();
    expect(vi.getTimerCount()).toBe(0);
    expect(attempts.map(({ signal }) => signal.reason)).toEqual([...errors, undefined]);
    expect(channel.peekFailed()).toMatchObject([{ value: 'slow', error: { code: 'ERR_CELL_TIMEOUT' } }]);
    expect(channel.stats()).toMatchObject({ completed: 1, retried: 1, running: 0 });
  });

  test('keeps its thread alive until it fires, and ends a call that has no onError', async () => {
    const code = await inWorker(({ Channel }) => {
      const channel = new Channel(1);
      channel.send(1);
      return channel.consumeAsync(() => new Promise(() => {}), { jobTimeout: 20 }).catch(({ code }) => code);
    });
    expect(code).toBe('ERR_CELL_TIMEOUT');
  });

  test('fails a callback that blocks for too long, and honours its retryAfter', async () => {
    const channel = closedChannelOf([1]);
    const job = (_, { retryAfter }) => void (retryAfter(DAY), Atomics.wait(counter(), 0, 0, 10));
    await expectRejection(channel.consumeAsync(job, { jobTimeout: 1 }), 'TIMEOUT', /jobTimeout of 1 ms/);
    expect(channel.stats().delayed).toBe(1);
  });

  test.each([
    ['returns', () => {}, undefined],
    ['is fulfilled', () => Promise.resolve(), undefined],
    ['is rejected', () => Promise.reject(FAILURE), FAILURE.message],
  ])('spares a job that %s in time, if the next one blocks the thread', async (_, quick, failure) => {
    const channel = closedChannelOf(['quick', 'slow'], { maxAttempts: 1 });
    // The clock moves only inside the slow job, so a pause of the machine cannot make the quick one late.
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    const job = (value) => (value === 'quick' ? quick() : void vi.advanceTimersByTime(DAY));
    const errors = {};
    const onError = (error, value) => void (errors[value] = error.code ?? error.message);
    await turn();
    await channel.consumeAsync(job, { concurrency: 2, jobTimeout: DAY, onError });
    expect(errors).toEqual({ quick: failure, slow: 'ERR_CELL_TIMEOUT' });
  });

  test("alone aborts a job's signal, which the consumer's own signal does not", async () => {
    const stop = new AbortController();
    let signal;
    const job = (_, given) => (({ signal } = given), stop.abort('stop'), Promise.reject(FAILURE));
    await expect(channelOf([1]).consumeAsync(job, { signal: stop.signal, jobTimeout: DAY })).rejects.toBe(
      'stop',
    );
    expect(signal.aborted).toBe(false);
  });

  test.each([0, -1, NaN, '5', null])('of %o is refused', (jobTimeout) =>
    expectRejection(
      channelOf([1]).consumeAsync(() => {}, { jobTimeout }),
      'INVALID_ARGUMENT',
      /jobTimeout/,
    ),
  );
});

/** Every third job fails once, every 50th always, and every 70th hangs at its first attempt. */
function runFlakyJobs({ Channel }, { id, done, steps, blocking }, { post, bump }) {
  process.emitWarning = () => {};
  function job({ n }, { attempt, retryAfter }) {
    bump(steps);
    if (n % 6 === 0) retryAfter(2);
    if (n % 50 === 0 || (n % 3 === 0 && attempt === 1)) throw new Error('planted');
    if (n % 70 === 0 && attempt === 1 && !blocking) return new Promise(() => {});
    Atomics.store(done, n, 1);
  }
  post();
  const [channel, onError] = [Channel.open(id), () => {}];
  if (blocking) return channel.consume(job, { onError });
  return channel.consumeAsync(async (value, given) => job(await value, given), {
    concurrency: 4,
    jobTimeout: 20,
    onError,
  });
}

test('under random kills, every job is done, set aside or counted as dropped', async () => {
  const below = randomFrom(29);
  const COUNT = 4000;
  for (let kills = 0; kills < (soak ? 1000 : 15);) {
    const channel = new Channel(Infinity, { maxAttempts: 3, backoff: { initial: 1, max: 4 }, maxFailed: 30 });
    const done = new Int32Array(new SharedArrayBuffer(4 * COUNT));
    for (let n = 0; n < COUNT; n++) channel.send({ n }, { delay: below(2) * below(200), priority: below(3) });
    kills += await terminateConsumersUntilIdle(channel, runFlakyJobs, { done }, below);

    const { completed, failed, dropped, ...rest } = channel.stats();
    expect(rest).toMatchObject({ ready: 0, delayed: 0, running: 0, sent: COUNT });
    expect([completed + failed + dropped, failed]).toEqual([COUNT, 30]);
    // A job may have had its effect, and then have been set aside because its thread ended.
    expect(done.reduce((sum, each) => sum + each)).toBeGreaterThanOrEqual(completed);
    const kept = new Set(channel.peekFailed().map(({ value }) => value.n));
    expect([...done.keys()].filter((n) => done[n] === 0 && !kept.has(n)).length).toBeLessThanOrEqual(dropped);
    channel.dispose();
  }
});
