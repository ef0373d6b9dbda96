// The notifier: how other threads wake this thread's event loop. A wake-up carries only a token.
import * as native from './operations';
import type { WaitTarget } from './waitable';

/** A thread blocks in one call at a time, so all blocking waits share a token. */
export const BLOCKING_TOKEN = 1;

const listeners = new Map<number, () => void>();
let lastToken = BLOCKING_TOKEN;
let listening = false;
let keepingAlive = 0;

/** Lets native waiters wake this thread. Call it before issueToken() or keepAlive(). */
export function openNotifier(): void {
  if (listening) return;
  native.listen((token) => listeners.get(token)?.());
  listening = true;
}

/** Begins a native wait, and returns its token. Waking its waiter calls `onWake`. */
export function issueToken(target: WaitTarget, onWake: () => void): number {
  native.beginWait(++lastToken, target, { blocking: false });
  listeners.set(lastToken, onWake);
  return lastToken;
}

export function endToken(token: number): void {
  listeners.delete(token);
  native.endWait(token);
}

/** Counts the reasons to keep the thread alive. The notifier keeps it alive while there is any. */
export function keepAlive(change: 1 | -1): void {
  const before = keepingAlive;
  keepingAlive += change;
  if (before === 0 || keepingAlive === 0) native.keepThreadAlive(keepingAlive !== 0);
}
