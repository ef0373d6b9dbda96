// Takes values and jobs out of a channel. A value that cannot be decoded goes back to where it was.
import { outOfLine } from '../../runtime/out-of-line';
import { ChannelOutcome, Patience, Settlement } from '../../runtime/protocol';
import type { NativeResource } from '../../runtime/resource';
import { receivePrivate } from '../../transport/transport';
import { yieldIfStarving } from '../../waiting/event-loop-yield';
import { hasLocalWaiters } from '../../waiting/local-queue';
import type { WaitSettings } from '../../waiting/options';
import { outcomeOf, type Wait, waitFor } from '../../waiting/wait';
import { PENDING, Purpose, type WaitRequest } from '../../waiting/waitable';
import * as native from './operations';
import { blockOn, delayedValues, runningJobs } from './waiting';
import { checkWarning, scheduleWarning } from './warning';

/** A job that this thread has taken. Its delivery needs native.settle(). */
export interface TakenJob {
  readonly value: unknown;
  readonly attempt: number;
  readonly delivery: number;
}

/** One of the two ways to take the first message: as a value, or as a job. */
export interface Taker<R> {
  take(handle: number, patience: Patience, blockMs: number, token: number): ChannelOutcome;
  /** Call this directly after a take() whose outcome is Done. */
  decode(): R;
}

/** Calls `decode`. If that throws, puts the delivery back, and disposes of the handles that it has made. */
function decodeOrPutBack<R>(delivery: number, decode: (nested: Disposable[]) => R): R {
  const nested: Disposable[] = [];
  try {
    return decode(nested);
  } catch (error) {
    native.settle(delivery, Settlement.Undelivered);
    for (const handle of nested) handle[Symbol.dispose]();
    throw error;
  }
}

export const VALUES: Taker<unknown> = {
  take: native.receive,
  decode() {
    const delivery = native.lastDelivery();
    if (delivery === 0) return receivePrivate();
    const value = decodeOrPutBack(delivery, receivePrivate);
    native.settle(delivery, Settlement.Done);
    return value;
  },
};

export const JOBS: Taker<TakenJob> = {
  take: native.takeJob,
  decode() {
    const delivery = native.lastDelivery();
    const attempt = native.lastAttempt();
    return { value: decodeOrPutBack(delivery, receivePrivate), attempt, delivery };
  },
};

/** Call this directly after a take(). Gives `undefined` if the channel has ended. */
function resultOf<R>(
  resource: NativeResource,
  taker: Taker<R>,
  outcome: ChannelOutcome,
): R | undefined | typeof PENDING {
  const warningDue = native.wasWarningDue();
  const result = outcome === ChannelOutcome.Done ? taker.decode() : undefined;
  if (warningDue) scheduleWarning(resource);
  return outcome === ChannelOutcome.Busy ? PENDING : result;
}

function obstacle(handle: number): string {
  return delayedValues(handle) ?? (native.isClosed(handle) ? runningJobs(handle) : undefined) ?? 'a value';
}

export function tryReceive(resource: NativeResource): unknown {
  const value = resultOf(resource, VALUES, native.receive(resource.live(), Patience.Try, 0, 0));
  return value === PENDING ? undefined : value;
}

/** Blocks until it has taken something. Gives `undefined` if the channel has ended. */
export function take<R>(resource: NativeResource, taker: Taker<R>, timeout: number): R | undefined {
  const handle = resource.live();
  let outcome = taker.take(handle, Patience.First, 0, 0);
  if (outcome === ChannelOutcome.Busy) outcome = blockToTake(handle, taker, timeout);
  return resultOf(resource, taker, outcome) as R | undefined;
}

const blockToTake = outOfLine((handle: number, taker: Taker<unknown>, timeout: number): ChannelOutcome =>
  blockOn(handle, timeout, obstacle, (ms, token) => taker.take(handle, Patience.Wait, ms, token)),
);

/** The first try of an async call. Gives PENDING if the call must waitToTake(). */
export function takeWithoutWaiting<R>(
  resource: NativeResource,
  taker: Taker<R>,
): R | undefined | typeof PENDING {
  if (hasLocalWaiters(resource, Purpose.Receive)) return PENDING;
  return resultOf(resource, taker, taker.take(resource.live(), Patience.First, 0, 0));
}

/** A wait that takes nothing until its attempt() is called. */
export function waitToTake<R>(
  owner: object,
  resource: NativeResource,
  taker: Taker<R>,
  settings: WaitSettings,
): Wait<R | undefined> {
  const poll = ({ handle, token }: WaitRequest) =>
    resultOf(resource, taker, taker.take(handle, Patience.Wait, 0, token));
  return waitFor<R | undefined>(owner, resource, { purpose: Purpose.Receive, poll, obstacle }, settings);
}

/**
 * Returns the next value if it can be had at once, and otherwise a promise of it. `waits` holds the call's
 * wait for as long as that lasts.
 */
export function receiveAsync(
  owner: object,
  resource: NativeResource,
  settings: WaitSettings,
  waits?: Set<Wait<unknown>>,
): unknown {
  // The pause comes before the take, so that no value is out of the channel while other code runs.
  const pause = yieldIfStarving();
  const value = pause === undefined ? takeWithoutWaiting(resource, VALUES) : PENDING;
  if (value !== PENDING) return value;
  const wait = waitToTake(owner, resource, VALUES, settings);
  const outcome = pause === undefined ? outcomeOf(wait) : pause.then(() => outcomeOf(wait));
  waits?.add(wait);
  return waits === undefined ? outcome : outcome.finally(() => waits.delete(wait));
}

/** Decodes all the values that `takeAll` takes, for drain() and takeFailed(). */
export function receiveAll(resource: NativeResource, takeAll: (handle: number) => number): unknown[] {
  const delivery = takeAll(resource.live());
  if (delivery === 0) {
    checkWarning(resource);
    return [];
  }
  const values = decodeOrPutBack(delivery, (nested) => {
    const decoded = [];
    for (let value; (value = native.readNext(delivery, nested)) !== undefined;) decoded.push(value);
    return decoded;
  });
  native.settle(delivery, Settlement.Done);
  checkWarning(resource);
  return values;
}
