// What a class tells the waiting code about the thing that its callers wait for.
import { Status } from '../runtime/protocol';
import type { Key } from '../types';

/** What a poll gives when its caller must go on waiting. */
export const PENDING = Symbol('pending');

/** A thread has a separate local queue for each purpose for which it waits on a cell. */
export const enum Purpose {
  Acquire,
  Observe,
  Send,
  Receive,
  Load,
}

/** The cell, and perhaps the key, that a call waits for. */
export interface WaitTarget {
  readonly handle: number;
  /** The key, if the cell is keyed. */
  readonly key?: Key | undefined;
}

/** What a poll needs to know about the waiting call. */
export interface WaitRequest extends WaitTarget {
  readonly key: Key | undefined;
  /** How much of the waitable's capacity the call needs. */
  readonly need: number;
  /** The native waiter to park if the poll fails, or 0 to try without parking. */
  readonly token: number;
}

/** How to wait for one kind of thing, such as a lock or a value. `R` is the result of a wait that succeeds. */
export interface Waitable<R> {
  readonly purpose: Purpose;
  /** How much may be held at once, if that can be more than 1. */
  readonly capacity?: (handle: number) => number;
  /** Tries once, without blocking. If that fails, it parks the native waiter of `request.token`. */
  poll(request: WaitRequest): R | typeof PENDING;
  /**
   * Describes what the call waits for, and who holds that, to complete "waiting for ..." in an error's message.
   * Returns `undefined` if nothing is in the way any more.
   */
  obstacle(handle: number, key: Key | undefined): string | undefined;
}

/** A lock, a key or permits, which a callback holds while it runs. `H` is the guard or the permit. */
export interface Holdable<H> extends Waitable<H> {
  /** Whether a poll would succeed. It takes nothing. */
  isFree(handle: number, key: Key | undefined, need: number): boolean;
  /** False once the callback has released the hold early, as with guard.unlock(). */
  readonly isHeld: (hold: H) => boolean;
  /** Releases after the callback has returned. Neither this nor abandon() affects a hold that has ended. */
  commit(hold: H): void;
  /** Releases after the callback has thrown. */
  abandon(hold: H): void;
}

/** Whether the attempt that gave this status has taken the lock or the permits. */
export function won(status: Status): boolean {
  return status === Status.Acquired || status === Status.Recovered;
}
