// The public options of a Channel, and their checks.
import { checkFunction, checkObject, invalidArgument } from '../../runtime/arguments';
import { CellError } from '../../runtime/errors';
import { untimedWaitSettingsOf, type WaitSettings } from '../../waiting/options';
import { warnOfUnknownKeys } from '../../waiting/unknown-options';

/**
 * Options of a new Channel.
 *
 * @example
 * const options: ChannelOptions = { maxAttempts: 5, backoff: { initial: 1000 }, maxFailed: 10_000 };
 * new Channel<string>(100, options);
 */
export interface ChannelOptions {
  /** How often `consume` hands a job out before it is set aside for takeFailed(). Default 3; may be Infinity. */
  maxAttempts?: number | undefined;
  /**
   * How long a job waits after a failed attempt, a thread's end included. A number is the same wait each time.
   * Otherwise it doubles from `initial` up to `max`, whose default is 60,000 or `initial` if that is more. Each
   * wait is up to a quarter longer, at random, so that jobs which failed together spread out. Default 0.
   */
  backoff?: number | { initial: number; max?: number | undefined } | undefined;
  /** How many set-aside jobs are kept. Past that the oldest is dropped, and counted. Default Infinity. */
  maxFailed?: number | undefined;
}

/**
 * Options of a Channel's trySend, send and sendAsync, beside their wait options.
 *
 * A value is *due* once its delay or backoff has passed, and is never received sooner. A receiver gets the due
 * value of the highest priority, and among those the one that became due first; a job that goes back with no
 * wait is still the first of its priority. A value that is not yet due counts in `size` and against the
 * capacity, keeps a closed channel from ending and any channel from being idle, and is taken by drain().
 *
 * @example
 * const urgent: SendOptions = { priority: 1 };
 * const mails = new Channel<string>(10);
 * mails.send('newsletter');
 * mails.send('reminder', { delay: 60_000 });
 * mails.send('password reset', urgent);
 * console.log(mails.receive()); // password reset
 */
export interface SendOptions {
  /** Milliseconds, counted from the moment at which the value enters the channel. Default 0. */
  delay?: number | undefined;
  /** A 32-bit integer. Default 0; higher goes first, for as long as such values keep coming. */
  priority?: number | undefined;
}

/**
 * What Channel.stats() gives, for all threads at one instant.
 *
 * @example
 * const unfinished = ({ ready, delayed, running }: ChannelStats) => ready + delayed + running;
 */
export interface ChannelStats {
  /** Values that are due. With `delayed`, they add up to `size`. */
  ready: number;
  /** Values that wait for their delay or their backoff. */
  delayed: number;
  running: number;
  /** Jobs that have been set aside, and are still in the channel. */
  failed: number;
  /** The memory of all four. */
  bytes: number;
  /** Values that have entered the channel so far. */
  sent: number;
  /** Jobs that are done and values that were received, so far. What drain() takes does not count. */
  completed: number;
  /** Failed attempts after which the job went back, so far. */
  retried: number;
  /** Set-aside jobs that `maxFailed` has dropped so far. */
  dropped: number;
}

/**
 * Options of Channel.consumeAsync(). consume() takes only `onError`.
 *
 * @example
 * const options: ConsumeOptions<string> = { concurrency: 8, onError: (error, url) => console.error(url, error) };
 */
export interface ConsumeOptions<T> {
  /** Stops taking jobs, lets those that are running end, and rejects with the signal's reason. */
  signal?: AbortSignal | undefined;
  /** As in timers/promises: false lets the thread exit while this waits for a job. Default true. */
  ref?: boolean | undefined;
  /** How many jobs this call runs at once. Default 1; may be Infinity. */
  concurrency?: number | undefined;
  /**
   * An attempt that takes longer fails with ERR_CELL_TIMEOUT, as if it had thrown, and no longer counts against
   * `concurrency`. Its later outcome is ignored. Pass `job.signal` on, so that its work stops. Default Infinity.
   */
  jobTimeout?: number | undefined;
  /**
   * With this, a job that throws does not end the call. It gets the copy that `fn` got, after the job has gone
   * back or been set aside. If it throws, that ends the call. consumeAsync() awaits any promise that it
   * returns, and until then counts the job against `concurrency`.
   */
  onError?: ((error: unknown, value: T) => void) | undefined;
}

/** A channel's checked capacity and options. */
export interface Settings {
  readonly capacity: number;
  readonly maxAttempts: number;
  readonly maxFailed: number;
  /** The two are equal for a constant wait, and 0 for none. */
  readonly backoff: { readonly initial: number; readonly max: number };
}

/** The checked SendOptions of one send. */
export interface Schedule {
  readonly delay: number;
  readonly priority: number;
}

export type ErrorHandler<T> = ConsumeOptions<T>['onError'];

export interface ConsumeSettings<T> {
  readonly wait: WaitSettings;
  readonly concurrency: number;
  readonly jobTimeout: number;
  readonly onError: ErrorHandler<T>;
}

const BLOCKING_KEYS = ['onError'];
const ASYNC_KEYS = ['concurrency', 'jobTimeout', 'onError'];
export const SEND_KEYS = ['delay', 'priority'];

const UNSCHEDULED: Schedule = { delay: 0, priority: 0 };
const DEFAULT_MAX_BACKOFF = 60_000;

export function checkedLimit(limit: unknown, name: string, least = 1): number {
  if (limit === Infinity || (Number.isSafeInteger(limit) && (limit as number) >= least))
    return limit as number;
  throw invalidArgument(name, `a whole number from ${String(least)}, or Infinity`, limit);
}

/** Infinity is refused, because a value that is never due would keep its channel from ever ending. */
export function checkedWait(wait: unknown, name: string): number {
  if (typeof wait === 'number' && wait >= 0 && wait < Infinity) return wait;
  throw invalidArgument(name, 'a finite number of milliseconds from 0', wait);
}

function refuseUnknownKeys(options: object, name: string, keys: readonly string[]): void {
  const unknown = Object.keys(options).find((key) => !keys.includes(key));
  if (unknown === undefined) return;
  throw new CellError(
    'ERR_CELL_INVALID_ARGUMENT',
    `${name}.${unknown} is unknown. The options here are: ${keys.join(', ')}.`,
  );
}

function checkedBackoff(backoff: unknown): Settings['backoff'] {
  if (typeof backoff === 'number') return { initial: checkedWait(backoff, 'options.backoff'), max: backoff };
  if (typeof backoff !== 'object' || backoff === null || Array.isArray(backoff)) {
    throw invalidArgument('options.backoff', 'a number of milliseconds, or { initial, max }', backoff);
  }
  refuseUnknownKeys(backoff, 'options.backoff', ['initial', 'max']);
  const given = backoff as { initial?: unknown; max?: unknown };
  const initial = checkedWait(given.initial, 'options.backoff.initial');
  const { max = Math.max(initial, DEFAULT_MAX_BACKOFF) } = given;
  if (typeof max === 'number' && max >= initial) return { initial, max };
  throw invalidArgument(
    'options.backoff.max',
    `a number of milliseconds from initial, ${String(initial)}`,
    max,
  );
}

export function settingsOf(capacity: unknown, options: ChannelOptions = {}): Settings {
  if (capacity === undefined) {
    throw new CellError(
      'ERR_CELL_INVALID_ARGUMENT',
      'capacity must be a whole number from 1, or Infinity, but none was given. Channel.named() can do without ' +
        'one only if a channel of that name exists already.',
    );
  }
  const checkedCapacity = checkedLimit(capacity, 'capacity');
  checkObject(options, 'an object such as { maxAttempts: 5 }');
  refuseUnknownKeys(options, 'options', ['maxAttempts', 'backoff', 'maxFailed']);
  const { maxAttempts = 3, backoff = 0, maxFailed = Infinity } = options;
  return {
    capacity: checkedCapacity,
    maxAttempts: checkedLimit(maxAttempts, 'options.maxAttempts'),
    maxFailed: checkedLimit(maxFailed, 'options.maxFailed', 0),
    backoff: checkedBackoff(backoff),
  };
}

export function showSettings({
  capacity,
  maxAttempts,
  maxFailed,
  backoff: { initial, max },
}: Settings): string {
  let text = `a capacity of ${String(capacity)} and maxAttempts ${String(maxAttempts)}`;
  if (initial !== 0) text += `, backoff ${String(initial)}${max === initial ? '' : ` to ${String(max)}`}`;
  return maxFailed === Infinity ? text : `${text}, maxFailed ${String(maxFailed)}`;
}

/** Checks the SendOptions among a send's options, which must be an object or `undefined`. */
export function scheduleOf(options: SendOptions | undefined): Schedule {
  return options === undefined ? UNSCHEDULED : readSchedule(options);
}

/** Apart from scheduleOf(), so that a send with no options stays within V8's inlining budget. */
function readSchedule(options: SendOptions): Schedule {
  const { delay = 0, priority = 0 } = options;
  if (typeof priority !== 'number' || (priority | 0) !== priority) {
    throw invalidArgument('options.priority', 'a 32-bit integer', priority);
  }
  return { delay: checkedWait(delay, 'options.delay'), priority };
}

/** Checks the options of trySend(). */
export function tryScheduleOf(options: SendOptions | undefined): Schedule {
  return options === undefined ? UNSCHEDULED : readTrySchedule(options);
}

function readTrySchedule(options: SendOptions): Schedule {
  checkObject(options, 'an object such as { delay: 1000 }');
  warnOfUnknownKeys(options, SEND_KEYS);
  return readSchedule(options);
}

function readErrorHandler<T>({ onError }: ConsumeOptions<T>): ErrorHandler<T> {
  if (onError !== undefined) checkFunction(onError, 'options.onError');
  return onError;
}

/** Checks the options of consume(). */
export function errorHandlerOf<T>(options: ConsumeOptions<T> = {}): ErrorHandler<T> {
  checkObject(options, 'an object such as { onError }');
  const onError = readErrorHandler(options);
  warnOfUnknownKeys(options, BLOCKING_KEYS);
  return onError;
}

/** Checks the options of consumeAsync(). */
export function consumeSettingsOf<T>(options: ConsumeOptions<T> = {}): ConsumeSettings<T> {
  checkObject(options, 'an object such as { concurrency: 8 }');
  const wait = untimedWaitSettingsOf(options, ASYNC_KEYS);
  const { concurrency = 1, jobTimeout = Infinity } = options;
  if (typeof jobTimeout !== 'number' || !(jobTimeout > 0)) {
    throw invalidArgument('options.jobTimeout', 'a number of milliseconds above 0', jobTimeout);
  }
  return {
    wait,
    jobTimeout,
    concurrency: checkedLimit(concurrency, 'options.concurrency'),
    onError: readErrorHandler(options),
  };
}
