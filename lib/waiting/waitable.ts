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

/** What a wait is for. */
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

export interface Waitable<R> {
  readonly purpose: Purpose;
  /** How much may be held at once, if that can be more than 1. */
  readonly capacity?: (handle: number) => number;
  poll(request: WaitRequest): R | typeof PENDING;
  /** Completes "waiting for ...", naming any holder. `undefined` if nothing is in the way any more. */
  obstacle(handle: number, key: Key | undefined): string | undefined;
}

/** A waitable that a callback can hold. */
export interface Holdable<H> extends Waitable<H> {
  /** Whether a poll would succeed. It takes nothing. */
  isFree(handle: number, key: Key | undefined, need: number): boolean;
  /** False once the callback has let go by itself. */
  readonly isHeld: (hold: H) => boolean;
  /** Releases after the callback has returned. Neither this nor abandon() affects a hold that has ended. */
  commit(hold: H): void;
  /** Releases after the callback has thrown. */
  abandon(hold: H): void;
}

export function won(status: Status): boolean {
  return status === Status.Acquired || status === Status.Recovered;
}
