// Follows an async callback that holds a cell, so that a wait for itself ends in an error, not a hang.
import { AsyncLocalStorage } from 'node:async_hooks';
import type { Key } from '../types';
import { isSameKey } from './local-queue';

let storage: AsyncLocalStorage<Scope | undefined> | undefined;
/** How many scopes have started and not ended. */
let running = 0;
/** How many scopes may start in the next microtask. See expectScopes(). */
let upcoming = 0;

/** Before Node 24, a storage has an `enabled` flag, and slows every promise of the thread while it is set. */
function isCostly(): boolean {
  return (storage as { enabled?: boolean } | undefined)?.enabled === true;
}

/** Disables the storage if no scope needs it, so that the promises of this thread run at full speed again. */
export function switchOffIfIdle(): void {
  if (running === 0 && upcoming === 0 && isCostly()) storage?.disable();
}

/**
 * Announces a scope that may start in the next microtask, or withdraws that announcement. The storage stays on
 * meanwhile, because switching it off and on again costs as much as ten promises. A caller that then starts no
 * scope must call switchOffIfIdle().
 */
export function expectScopes(change: 1 | -1): void {
  upcoming += change;
}

/** One callback's hold, as seen by all code that inherits the callback's async context. */
export class Scope<H = unknown> {
  readonly identity: number;
  readonly key: Key | undefined;
  readonly need: number;
  outer: Scope | undefined;
  #hold: H | undefined;
  #isHeld: ((hold: never) => boolean) | undefined;

  /** `detached` says that no holder awaits this call. Its scope then inherits no holds from the caller. */
  constructor(identity: number, key: Key | undefined, need: number, detached: boolean) {
    this.identity = identity;
    this.key = key;
    this.need = need;
    this.outer = running === 0 || detached ? undefined : storage?.getStore();
    Scope.#dropEnded(this);
  }

  /** Unlinks ended scopes. Otherwise holds that each start the next would form a chain that grows for ever. */
  static #dropEnded(inner: Scope): void {
    for (let outer = inner.outer; outer !== undefined; outer = inner.outer) {
      if (outer.#isHeld === undefined) inner.outer = outer.outer;
      else inner = outer;
    }
  }

  get isHeld(): boolean {
    return this.#isHeld?.(this.#hold as never) ?? false;
  }

  /** Calls `callback` in this scope. The caller must call end() afterwards, also if the callback throws. */
  run<R>(callback: (hold: H) => R, hold: H, isHeld: (hold: H) => boolean): R {
    this.#hold = hold;
    this.#isHeld = isHeld;
    running++;
    return (storage ??= new AsyncLocalStorage()).run(this, callback, hold);
  }

  /**
   * Ends the scope. `result` is the promise of the holding call, if that is about to be fulfilled. The storage
   * then stays on until the code that awaits `result` has run, since that code often starts another hold.
   */
  end(result?: Promise<unknown>): void {
    if (this.#isHeld === undefined) return;
    this.#hold = this.#isHeld = undefined;
    if (--running !== 0 || !isCostly()) return;
    if (result === undefined) switchOffIfIdle();
    else result.then(switchOffIfIdle, switchOffIfIdle);
  }
}

/** The holds on this cell and key whose async context the caller has inherited. */
export function inheritedHolds(identity: number, key: Key | undefined): Scope[] | undefined {
  let holds: Scope[] | undefined;
  for (
    let scope = running === 0 ? undefined : storage?.getStore();
    scope !== undefined;
    scope = scope.outer
  ) {
    if (scope.identity === identity && isSameKey(scope.key, key) && scope.isHeld) (holds ??= []).push(scope);
  }
  return holds;
}

/** Runs `callback` in an async context that has inherited no hold. */
export function outsideScopes(callback: () => void): void {
  if (running === 0 || storage === undefined) callback();
  else storage.run(undefined, callback);
}
