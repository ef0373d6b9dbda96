// The public Channel class.
import { inspect, type InspectOptions } from 'node:util';
import { checkFunction } from '../../runtime/arguments';
import { Kind } from '../../runtime/protocol';
import { NativeResource } from '../../runtime/resource';
import { DESCRIBE, RESOURCE } from '../../runtime/symbols';
import type { AsyncWaitOptions, Id, Shared, WaitOptions } from '../../types';
import { promised } from '../../waiting/hold';
import { timeoutOf, unabortedWaitSettingsOf } from '../../waiting/options';
import { Handle } from '../base/handle';
import { defineCell } from '../base/kinds';
import { AsyncConsumer, consume } from './consuming';
import { ChannelIterator } from './iterator';
import { type FailedJob, type Job, peekFailed } from './job';
import * as native from './operations';
import {
  type ChannelOptions,
  type ChannelStats,
  checkedLimit,
  type ConsumeOptions,
  consumeSettingsOf,
  errorHandlerOf,
  scheduleOf,
  SEND_KEYS,
  type SendOptions,
  settingsOf,
  showSettings,
  tryScheduleOf,
} from './options';
import { receiveAll, receiveAsync, take, tryReceive, VALUES } from './receiving';
import { send, sendAsync, trySend } from './sending';
import { blockUntilIdle, whenIdle } from './waiting';

/**
 * A queue for any number of sending and receiving threads: first in, first out, unless a send gives a priority or
 * a delay. Each value goes to one receiver, as a private, mutable copy. `undefined` cannot be sent. A call that
 * fails, times out or is aborted has moved nothing. No thread's end and no handle's end closes it.
 *
 * @example
 * const jobs = Channel.named<{ file: string }>('thumbnails', 100);
 * await jobs.sendAsync({ file: 'cat.png' });
 * jobs.close();
 * await jobs.consumeAsync(async ({ file }) => console.log(file)); // cat.png
 */
export class Channel<T = unknown> extends Handle implements AsyncIterable<T> {
  readonly #resource = this[RESOURCE]();

  /** `capacity` is a positive integer, or Infinity. Memory follows what is queued, and not the capacity. */
  constructor(capacity: number, options?: ChannelOptions);
  constructor(source: number | NativeResource, options?: ChannelOptions) {
    super(NativeResource.is(source) ? source : native.createChannel(settingsOf(source, options)));
  }

  static {
    defineCell(Kind.Channel, this, {
      wanted: (capacity: number | undefined, options: ChannelOptions | undefined) =>
        capacity === undefined && options === undefined
          ? undefined
          : showSettings(settingsOf(capacity, options)),
      actual: (handle) => showSettings(native.settings(handle)),
    });
  }

  /** Opens an ID from share() or transfer(). */
  declare static open: <T>(id: Id<Channel<T>>) => Channel<T>;

  /**
   * Opens the channel of this name, or creates it. Settings that differ from the existing channel's are
   * ERR_CELL_INVALID_ARGUMENT. With none, it opens any that exists, but cannot create one.
   */
  declare static named: <T = unknown>(
    name: string,
    capacity?: number,
    options?: ChannelOptions,
  ) => Channel<T>;

  get capacity(): number {
    return native.settings(this.#resource.live()).capacity;
  }

  /** Values that are queued, whether due or not. Jobs that are running or set aside take no room. */
  get size(): number {
    return native.size(this.#resource.live());
  }

  get closed(): boolean {
    return native.isClosed(this.#resource.live());
  }

  /** False if it is full. Every send to a closed channel is ERR_CELL_CLOSED. */
  trySend(value: T | Shared<T>, options?: SendOptions): boolean {
    // As the callback of forEach() or filter(), this also gets a key and the collection. The key is not options.
    const isCallback = arguments.length > 2;
    return trySend(this.#resource, value, tryScheduleOf(isCallback ? undefined : options));
  }

  /** Blocks while it is full. */
  send(value: T | Shared<T>, options?: SendOptions & WaitOptions): void {
    send(this.#resource, value, timeoutOf(options, SEND_KEYS), scheduleOf(options));
  }

  /** Copies the value within the call. One thread's sends, of all three forms, enter in the order of their calls. */
  sendAsync(value: T | Shared<T>, options?: SendOptions & AsyncWaitOptions): Promise<void> {
    return promised(
      () =>
        sendAsync(
          this,
          this.#resource,
          value,
          unabortedWaitSettingsOf(options, SEND_KEYS),
          scheduleOf(options),
        ) ?? Promise.resolve(),
    );
  }

  /** `undefined` if no value is due. A received value is gone if its thread then ends; see consume. */
  tryReceive(): T | undefined {
    return tryReceive(this.#resource) as T | undefined;
  }

  /** Blocks until a value is due. `undefined` once it is closed, empty and has no job running. */
  receive(options?: WaitOptions): T | undefined {
    return take(this.#resource, VALUES, timeoutOf(options)) as T | undefined;
  }

  /** As receive, without blocking. One thread's async calls are served in order. */
  receiveAsync(options?: AsyncWaitOptions): Promise<T | undefined> {
    return promised(() =>
      Promise.resolve(receiveAsync(this, this.#resource, unabortedWaitSettingsOf(options)) as T | undefined),
    );
  }

  /** Takes nothing ahead of the loop. Leaving the loop leaves the channel open. */
  [Symbol.asyncIterator](): AsyncIterableIterator<T> {
    this.#resource.live();
    return new ChannelIterator<T>(this, this.#resource);
  }

  /**
   * Runs `fn` on each value, until receive would give `undefined`. A job is done when `fn` returns. If `fn` throws
   * or its thread ends, the value as it was sent goes back, even into a full or closed channel: after the backoff,
   * or else to the front of its priority. So each job runs at least once. A throw also ends this call, unless
   * `onError` is given.
   */
  consume(fn: (value: T, job: Job) => void, options?: Pick<ConsumeOptions<T>, 'onError'>): void {
    checkFunction(fn, 'fn');
    consume(this.#resource, fn, errorHandlerOf(options));
  }

  /**
   * As consume, without blocking. A job is done when `fn`'s promise is fulfilled. `fn` starts after this call
   * returns, and the call settles only after all its jobs have ended.
   */
  consumeAsync(fn: (value: T, job: Job) => unknown, options?: ConsumeOptions<T>): Promise<void> {
    return promised(() => {
      checkFunction(fn, 'fn');
      return new AsyncConsumer(this, this.#resource, fn, consumeSettingsOf(options)).run();
    });
  }

  /** The oldest set-aside jobs, which stay in the channel. */
  peekFailed(limit = 100): FailedJob<T>[] {
    return peekFailed(this.#resource.live(), checkedLimit(limit, 'limit', 0)) as FailedJob<T>[];
  }

  /** Removes the jobs that were set aside. The first to be set aside raises one process warning. */
  takeFailed(): T[] {
    return receiveAll(this.#resource, native.takeFailed) as T[];
  }

  /**
   * Blocks until a moment at which nothing is queued and no job is running. A send that still waits for room does
   * not count. ERR_CELL_REENTRANT inside a job.
   */
  idle(options?: WaitOptions): void {
    blockUntilIdle(this.#resource, timeoutOf(options));
  }

  /** As idle, without blocking. A job that awaits this waits for itself. */
  idleAsync(options?: AsyncWaitOptions): Promise<void> {
    return promised(
      () => whenIdle(this, this.#resource, unabortedWaitSettingsOf(options)) ?? Promise.resolve(),
    );
  }

  /** Idempotent. Waiting senders fail. Receivers still get what is queued. */
  close(): void {
    native.close(this.#resource.live());
  }

  /**
   * Removes all that is queued: what is due, in order, and then the rest by due time. After close() and the end
   * of the running jobs, that loses nothing.
   */
  drain(): T[] {
    return receiveAll(this.#resource, native.takeQueued) as T[];
  }

  /** For all threads. It does not scan the channel. */
  stats(): ChannelStats {
    return native.stats(this.#resource.live());
  }

  /** @internal */
  [DESCRIBE](): object {
    const { ready, delayed, running, failed } = this.stats();
    const { capacity, closed } = this;
    const state = { size: ready + delayed, capacity, closed, ready, delayed, running, failed };
    // One line of a log, where the default width would give each number a line of its own.
    return {
      [inspect.custom]: (_: number, options: InspectOptions) =>
        inspect(state, { ...options, breakLength: Infinity, compact: true }),
    };
  }
}
