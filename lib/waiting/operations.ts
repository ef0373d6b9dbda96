// Typed calls to native/binding/waiting.
import { call, callFor, callWith, confirm, type Operation, operationsOf, registers } from '../runtime/addon';
import { type Kind, Register } from '../runtime/protocol';
import type { Key } from '../types';
import type { WaitTarget } from './waitable';

export type NativeWait = [
  thread: number,
  identity: number,
  kind: Kind,
  name: string | undefined,
  key: Key | undefined,
  holders: number[],
  waitedMs: number,
];

const raw = operationsOf<{
  listen: (onWake: (token: number) => void) => void;
  keepAlive: Operation;
  beginWait: (key: Key | undefined) => void;
  updateWait: Operation;
  endWait: Operation;
  listWaits: () => NativeWait[];
  describeCell: () => string | undefined;
  holder: Operation;
  checkStack: Operation;
  now: Operation;
}>();

/** From now on, waking a native waiter of this thread calls `onWake` from the event loop. */
export function listen(onWake: (token: number) => void): void {
  raw.listen(onWake);
  confirm();
}

export function keepThreadAlive(keep: boolean): void {
  call(raw.keepAlive, 0, Number(keep));
}

/** Creates a native waiter, which later polls name by `token`. This call overwrites the key that is staged. */
export function beginWait(token: number, target: WaitTarget, { blocking }: { blocking: boolean }): void {
  registers[Register.Second] = Number(blocking);
  callWith(raw.beginWait, target.key, target.handle, token);
}

/** Notes how many calls share the native waiter, and when the oldest of them began. */
export function updateWait(token: number, calls: number, since: number): void {
  registers[Register.Third] = Math.floor(since * 1000);
  call(raw.updateWait, 0, token, calls);
}

/**
 * Withdraws the native waiter. If it had been woken, the next waiter is woken in its place. This call writes no
 * result register, so the results of the poll before it can still be read.
 */
export function endWait(token: number): void {
  call(raw.endWait, 0, token);
}

export function listWaits(): NativeWait[] {
  return callFor(raw.listWaits, 0);
}

export function kindAndName(handle: number): { kind: Kind; name: string | undefined } {
  const name = callFor(raw.describeCell, handle);
  return { kind: registers[Register.Result], name };
}

/**
 * The thread that holds the cell, and the thread for whose waiter it is reserved. Each is a `threadId`, or
 * -1.
 */
export interface Blockers {
  readonly holder: number;
  readonly reservedFor: number;
}

export function blockersOf(handle: number): Blockers {
  return { holder: call(raw.holder, handle), reservedFor: registers[Register.Extra] };
}

/** Throws if the stack is nearly full, as does every call that may take something. */
export function checkStack(): void {
  call(raw.checkStack, 0);
}

/** Milliseconds on the monotonic clock, which no test runner fakes. */
export function now(): number {
  return call(raw.now, 0);
}
