// Random sequences of calls on one thread, against a plain model of a channel whose clock the test moves.
import assert from 'node:assert/strict';
import { setImmediate as turn } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { Channel } from 'atomic-cells';
import fc from 'fast-check';
import { afterAll, test, vi } from 'vitest';
import { expectCollectedTo } from '../support/checks.mjs';
import { advance, DAY } from '../support/clock.mjs';
import { anyOf, checkModel } from '../support/model.mjs';
import { deferred, until } from './support.mjs';

vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
afterAll(() => expectCollectedTo());

const WAITING = 'waiting';

const outcomeFor = ({ kind }, { value, failures }) => (kind === 'job' ? [value, failures + 1] : value);

/** After each command, check() serves every waiting call that can be served. */
class World {
  /** Messages are `{ value, failures, priority }`. These are due, in the order in which they will leave. */
  queued = [];
  /** These also have the day on which they are `due`, and are in that order. */
  delayed = [];
  failed = [];
  today = 0;
  totals = { sent: 0, completed: 0, retried: 0, dropped: 0 };
  closed = false;
  /** Every async call so far, with the outcome that is `expected` and the `actual` one. */
  calls = [];
  /** Jobs that have started, and have not been told to end. */
  running = [];
  sent = 0;
  unused = new Channel(1);

  constructor({ capacity, maxAttempts, maxFailed }) {
    const channel = new Channel(capacity, { maxAttempts, maxFailed });
    Object.assign(this, { capacity, maxAttempts, maxFailed, channel });
  }

  get size() {
    return this.queued.length + this.delayed.length;
  }

  /** Sorting is stable, so a message goes behind its equals, unless it is put in front first. */
  enqueue(message, days, isFirst = false) {
    if (days > 0) this.delayed.push({ ...message, due: this.today + days });
    else if (isFirst) this.queued.unshift(message);
    else this.queued.push(message);
    this.delayed.sort((one, other) => one.due - other.due);
    this.queued.sort((one, other) => other.priority - one.priority);
  }

  enter(value, { days, priority }) {
    this.totals.sent++;
    this.enqueue({ value, failures: 0, priority }, days);
  }

  receive() {
    if (this.queued.length > 0) this.totals.completed++;
    return this.queued.shift()?.value;
  }

  /** Numbers, small values and large values take different paths. */
  nextValue(size) {
    const n = ++this.sent;
    return size === 0 ? n : { n, text: 'x'.repeat(size) };
  }

  waiting(...kinds) {
    return this.calls.filter((call) => call.expected === WAITING && kinds.includes(call.kind));
  }

  /** Each async call gets a handle and a signal of its own, so that either can cancel it. */
  start(kind, begin, more) {
    const [handle, controller] = [this.channel.clone(), new AbortController()];
    const call = { kind, handle, controller, expected: WAITING, actual: WAITING, ...more };
    this.calls.push(call);
    begin(handle, { signal: controller.signal }, call).then(
      (result) => (call.actual = result),
      // A consumer's outcome is the job that it took.
      (error) => error !== 'one job' && (call.actual = error.code ?? error),
    );
  }

  get isIdle() {
    return this.size === 0 && this.running.length === 0;
  }

  /**
   * If a waiting sender has room while a waiting receiver has a value, either may go first, and the sender's value
   * may have a higher priority. What the receiver got shows whether the sender went first.
   */
  async senderWentFirst(receiver, deadline) {
    await until(() => receiver.actual !== WAITING || performance.now() > deadline);
    return !isDeepStrictEqual(receiver.actual, outcomeFor(receiver, this.queued[0]));
  }

  /** Serves one waiting call, or returns false. */
  async serve(deadline) {
    if (this.isIdle) for (const call of this.waiting('idle')) call.expected = undefined;
    const [receiver] = this.waiting('receive', 'job');
    const [sender] = this.waiting('send');
    const canSend = sender && !this.closed && this.size < this.capacity;
    const canReceive = receiver && this.queued.length > 0;
    if (canReceive && !(canSend && (await this.senderWentFirst(receiver, deadline)))) {
      const message = this.queued.shift();
      receiver.expected = outcomeFor(receiver, message);
      if (receiver.kind === 'job') this.running.push({ message, call: receiver });
      else this.totals.completed++;
    } else if (receiver && this.closed && this.isIdle) {
      receiver.expected = undefined;
    } else if (sender && this.closed) {
      sender.expected = 'ERR_CELL_CLOSED';
    } else if (canSend) {
      this.enter(sender.value, sender.step);
      sender.expected = undefined;
    } else return false;
    return true;
  }

  async check() {
    const deadline = performance.now() + 60_000;
    while (await this.serve(deadline));
    const isBehind = ({ actual, expected }) => actual === WAITING && expected !== WAITING;
    // A new consumer may pause for the event loop before it joins the queue. Any async call shares that pause.
    await turn();
    await this.unused.idleAsync();
    await turn();
    await until(() => !this.calls.some(isBehind) || performance.now() > deadline);
    assert.deepEqual(
      this.calls.map(({ actual }) => actual),
      this.calls.map(({ expected }) => expected),
    );
    assert.deepEqual([this.channel.size, this.channel.closed], [this.size, this.closed]);
    const { bytes, ...counts } = this.channel.stats();
    const [ready, delayed, running, failed] = [this.queued, this.delayed, this.running, this.failed].map(
      ({ length }) => length,
    );
    assert.deepEqual(counts, { ready, delayed, running, failed, ...this.totals });
    assert.equal(bytes === 0, ready + delayed + running + failed === 0);
    this.calls = this.calls.filter(({ expected }) => expected === WAITING);
  }

  end() {
    for (const { handle } of this.calls) handle.dispose();
    for (const { call } of this.running) call.resolve();
    this.channel.dispose();
  }
}

function outcomeOf(call) {
  try {
    return call();
  } catch (error) {
    return error.code;
  }
}

const optionsOf = ({ days, priority }) => ({ delay: days * DAY, priority });

const sending = (send, whenSent, whenFull) => (world, step) => {
  const value = world.nextValue(step.size);
  const fits = !world.closed && world.size < world.capacity;
  const refusal = world.closed ? 'ERR_CELL_CLOSED' : whenFull;
  assert.equal(
    outcomeOf(() => send(world.channel, value, optionsOf(step))),
    fits ? whenSent : refusal,
  );
  if (fits) world.enter(value, step);
};

const cancelling =
  (cancel, reason) =>
  (world, { pick }) => {
    const call = world.calls[pick % world.calls.length];
    if (call === undefined) return;
    cancel(call);
    call.expected = reason;
  };

function endJob(world, { pick, days }, fails) {
  const [{ call, message } = {}] = world.running.splice(pick % world.running.length, 1);
  if (call === undefined) return;
  const isFinal = pick >= 85;
  call.job.retryAfter(days * DAY);
  if (isFinal) call.job.noRetry();
  if (!fails) return (world.totals.completed++, call.resolve());
  call.reject('one job');
  if (++message.failures < world.maxAttempts && !isFinal) {
    world.totals.retried++;
    world.enqueue(message, days, true);
  } else if (world.failed.push(message) > world.maxFailed) {
    world.totals.dropped++;
    world.failed.shift();
  }
}

const valuesOf = (messages) => messages.splice(0).map(({ value }) => value);

const commands = {
  trySend: sending((channel, value, options) => channel.trySend(value, options), true, false),
  send: sending(
    (channel, value, options) => channel.send(value, { ...options, timeout: 0 }),
    undefined,
    'ERR_CELL_TIMEOUT',
  ),
  sendAsync(world, step) {
    const value = world.nextValue(step.size);
    world.start('send', (channel, options) => channel.sendAsync(value, { ...options, ...optionsOf(step) }), {
      value,
      step,
    });
  },
  tryReceive: (world) => assert.deepEqual(world.channel.tryReceive(), world.receive()),
  receive(world) {
    const afterClose = world.running.length === 0 ? undefined : 'ERR_CELL_REENTRANT';
    assert.deepEqual(
      outcomeOf(() => world.channel.receive({ timeout: 0 })),
      world.receive() ?? (world.closed && world.size === 0 ? afterClose : 'ERR_CELL_TIMEOUT'),
    );
  },
  receiveAsync: (world) => world.start('receive', (channel, options) => channel.receiveAsync(options)),
  /** A consumer that aborts itself in its first job. */
  startJob(world) {
    const consume = (channel, options, call) =>
      channel.consumeAsync((value, job) => {
        call.job = job;
        call.actual = [value, job.attempt];
        call.controller.abort('one job');
        return call.promise;
      }, options);
    world.start('job', consume, deferred());
  },
  finishJob: (world, step) => endJob(world, step, false),
  failJob: (world, step) => endJob(world, step, true),
  idleAsync: (world) => world.start('idle', (channel, options) => channel.idleAsync(options)),
  drain: (world) =>
    assert.deepEqual(world.channel.drain(), [...valuesOf(world.queued), ...valuesOf(world.delayed)]),
  peekFailed: (world, { pick }) =>
    assert.deepEqual(
      world.channel.peekFailed(pick % 4),
      world.failed
        .slice(0, pick % 4)
        .map(({ value, failures }) => ({ value, attempts: failures, error: 'one job' })),
    ),
  nextDay(world) {
    advance(world.channel, 1);
    world.today++;
    while (world.delayed[0]?.due <= world.today) world.enqueue(world.delayed.shift(), 0);
  },
  takeFailed: (world) => assert.deepEqual(world.channel.takeFailed(), valuesOf(world.failed)),
  abort: cancelling(({ controller }) => controller.abort('aborted'), 'aborted'),
  dispose: cancelling(({ handle }) => handle.dispose(), 'ERR_CELL_DISPOSED'),
  close(world, { pick }) {
    if (pick >= 40) return;
    world.channel.close();
    world.closed = true;
  },
};

test('any sequence of sends, receives, jobs, delays and cancellations does what the model does', () =>
  checkModel({
    commands,
    weights: { trySend: 5, sendAsync: 6, startJob: 5, failJob: 4, drain: 1, abort: 2, dispose: 1, close: 1 },
    settings: fc.record({
      capacity: anyOf(1, 2, 5, Infinity),
      maxAttempts: anyOf(1, 2, 3),
      maxFailed: anyOf(0, 2, Infinity),
    }),
    step: {
      size: anyOf(0, 10, 300, 5000),
      pick: fc.noBias(fc.nat(99)),
      days: anyOf(0, 0, 0, 1, 2, 3),
      priority: anyOf(0, 0, 0, 1, 13, -(2 ** 31)),
    },
    start: (settings) => new World(settings),
    runs: 80,
  }));

test('a drain that admits two senders at once may give a waiting receiver the higher priority', async () => {
  const world = new World({ capacity: 2, maxAttempts: 1, maxFailed: 0 });
  const steps = [
    ['send', { days: 1 }],
    ['send', { days: 1 }],
    ['sendAsync'],
    ['sendAsync', { priority: 1 }],
    ['receiveAsync'],
    ['drain'],
  ];
  for (const [command, step] of steps) {
    commands[command](world, { size: 0, days: 0, priority: 0, ...step });
    await world.check();
  }
  assert.equal(world.channel.size, 1);
  world.end();
});
