// The errors that end a wait. Each names the cell, the key, and the thread that is in the way.
import { inspect } from 'node:util';
import { threadId } from 'node:worker_threads';
import { invalidArgument } from '../runtime/arguments';
import { CellError } from '../runtime/errors';
import { KIND_NAMES } from '../runtime/protocol';
import type { Key } from '../types';
import { type Blockers, kindAndName } from './operations';
import type { WaitTarget } from './waitable';

const quote = (text: Key): string => inspect(text, { maxStringLength: 200, breakLength: Infinity });

/** Such as "KeyedMutex 'users', key 7", or "an unnamed Mutex". The handle is 0 if it has been disposed. */
export function nameOfCell({ handle, key }: WaitTarget): string {
  let cell = 'a disposed cell';
  if (handle !== 0) {
    const { kind, name } = kindAndName(handle);
    cell = name === undefined ? `an unnamed ${KIND_NAMES[kind]}` : `${KIND_NAMES[kind]} ${quote(name)}`;
  }
  return key === undefined ? cell : `${cell}, key ${quote(key)}`;
}

/**
 * Says which thread holds `what`. `holder` is a `threadId`, or -1 for none, in which case this returns
 * `undefined`.
 */
export function heldBy(what: string, holder: number): string | undefined {
  if (holder < 0) return undefined;
  const hint =
    holder === threadId
      ? 'That is this thread: look for a slow holder, or one that never lets go'
      : 'A thread holds on until it lets go or ends, even while its pool has it idle';
  return `${what}, which thread ${String(holder)} holds. ${hint}`;
}

/** As heldBy(), but if there is no holder, it names another thread for whose waiter `what` is reserved. */
export function heldOrReservedBy(what: string, { holder, reservedFor }: Blockers): string | undefined {
  if (holder >= 0 || reservedFor < 0 || reservedFor === threadId) return heldBy(what, holder);
  return `${what}, which is reserved for an earlier waiter in thread ${String(reservedFor)}`;
}

function waitingFor(target: WaitTarget, obstacle: string): string {
  return `on ${nameOfCell(target)}, waiting for ${obstacle}`;
}

export function timedOut(target: WaitTarget, timeout: number, obstacle: string): CellError {
  return new CellError(
    'ERR_CELL_TIMEOUT',
    `Timed out after ${String(timeout)} ms ${waitingFor(target, obstacle)}.`,
  );
}

export function waitsForItself(target: WaitTarget, obstacle: string): CellError {
  return new CellError(
    'ERR_CELL_REENTRANT',
    `Gave up ${waitingFor(target, obstacle)}. This call comes from the holder's own callback or initialiser, which is still running. ` +
      'Either that awaits this call, and so waits for itself: move the call after it. ' +
      'Or it only started this call, as through a listener, a timer or a server, and is slow: pass { detached: true }.',
  );
}

export function overCapacity(permits: unknown, capacity: number): CellError {
  return invalidArgument(
    'options.permits',
    `a whole number from 1 to the capacity, ${String(capacity)}`,
    permits,
  );
}
