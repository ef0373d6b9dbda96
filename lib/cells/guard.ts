import { inspect, type InspectOptions } from 'node:util';
import { addon, registers } from '../runtime/addon';
import { synchronous } from '../runtime/arguments';
import { CellError } from '../runtime/errors';
import { Form, Register, Status } from '../runtime/protocol';
import { EMBED, INSPECT } from '../runtime/symbols';
import type { Ref } from '../types';
import type { Embedding } from '../values/embedder';
import { refusal } from '../values/links';
import { receivePrivate, stage, stageNothing, transact } from '../values/transport';

/**
 * Exclusive access. `value` is a private copy that unlock() writes back whole, so a holder that
 * throws in withLock, or dies, leaves the last written value. A guard owns its cell, so it may
 * outlive the handle. One that is never unlocked holds the lock until its thread ends.
 *
 * @example
 * const guard: LockGuard<number[]> = new Mutex([1]).lock();
 * try {
 *   guard.value.push(2);
 * } finally {
 *   guard.unlock();
 * }
 */
export interface LockGuard<T> extends Ref<T>, Disposable {
  /** True if the previous holder's thread ended while it held the lock. */
  readonly recovered: boolean;
  /** Assigns `value`, and returns the old one. */
  replace(value: T): T;
  /** Idempotent. If the value cannot be stored, it unlocks, keeps the old value and throws. */
  unlock(): void;
  /** Unlocks without writing. */
  rollback(): void;
}

/**
 * The guard of an OptionLock, whose value is `undefined` while it is empty.
 *
 * @example
 * const guard: OptionGuard<string> = new OptionLock('job').lock();
 * if (guard.isSome) console.log(guard.take()); // job
 * guard.unlock();
 */
export interface OptionGuard<T> extends LockGuard<T | undefined> {
  readonly isSome: boolean;
  readonly isNone: boolean;
  /** Empties the guard, and returns what it held. */
  take(): T | undefined;
}

const enum State {
  /** The value is encoded, and is still only in the cell. */
  Unread,
  Read,
  Ended,
}

const { unlock } = addon;

// See UNPOSTABLE in handle.ts.
const UNPOSTABLE = Symbol("a lock's guard stays in its thread: post guard.value");

function notTheValue(use: string): CellError {
  return new CellError('ERR_CELL_INVALID_ARGUMENT', `This is the lock's guard, not its value. Use ${use}.`);
}

/** @internal Made straight after the call that took the lock, whose registers it reads. */
export class Guard<T> implements LockGuard<T> {
  readonly #handle: number;
  readonly #recovered: boolean;
  #state: State;
  #value: T | undefined;
  readonly guard = UNPOSTABLE;

  static {
    // A write to any other property would be lost. Object.preventExtensions would cost more than the lock.
    const refuse = (_target: object, key: string | symbol): never => {
      throw notTheValue(`guard.value.${String(key)}`);
    };
    Object.setPrototypeOf(this.prototype, new Proxy({}, { set: refuse }));
    // Keeps `await` from asking the proxy.
    Object.defineProperty(this.prototype, 'then', { value: undefined });
  }

  constructor(handle: number) {
    const form = registers[Register.OutForm] as Form;
    this.#handle = handle;
    this.#recovered = (registers[Register.Result] as Status) === Status.Recovered;
    this.#state = form === Form.Unread ? State.Unread : State.Read;
    this.#value = form === Form.Number ? (registers[Register.OutNumber] as T) : undefined;
  }

  get recovered(): boolean {
    return this.#recovered;
  }

  get value(): T {
    if (this.#state !== State.Read) this.#read();
    return this.#value as T;
  }

  set value(value: T) {
    this.#checkHeld();
    this.#state = State.Read;
    this.#value = value;
  }

  replace(value: T): T {
    const old = this.value;
    this.#value = value;
    return old;
  }

  unlock(): void {
    const value = this.#value;
    if (typeof value === 'number') {
      registers[Register.InForm] = Form.Number;
      registers[Register.InNumber] = value;
      this.#release();
    } else if (this.#state === State.Read) {
      this.#writeBack();
    } else {
      this.rollback();
    }
  }

  rollback(): void {
    if (this.#state === State.Ended) return;
    stageNothing();
    this.#release();
  }

  [Symbol.dispose](): void {
    this.unlock();
  }

  valueOf(): never {
    throw notTheValue('guard.value');
  }

  toJSON(): string {
    return '[LockGuard: use guard.value]';
  }

  static isHeld(guard: Guard<unknown>): boolean {
    return guard.#state !== State.Ended;
  }

  /** Without decoding the value. */
  static isSome(guard: Guard<unknown>): boolean {
    guard.#checkHeld();
    return guard.#state === State.Unread || guard.#value !== undefined;
  }

  [EMBED](): Embedding {
    return refusal("is a lock's guard, which stays in its thread. Store its value.");
  }

  [INSPECT](depth: number | null, options: InspectOptions): string {
    const state = ['unread', 'read', 'ended'][this.#state];
    const shown = this.#state === State.Read ? { state, value: this.#value } : { state };
    return `LockGuard ${inspect(shown, { ...options, depth })}`;
  }

  #checkHeld(): void {
    if (this.#state !== State.Ended) return;
    throw new CellError(
      'ERR_CELL_DISPOSED',
      'This guard has been unlocked. Use its value before that, or lock again.',
    );
  }

  #read(): void {
    this.#checkHeld();
    transact(addon.guardRead, this.#handle);
    this.#value = receivePrivate() as T;
    this.#state = State.Read;
  }

  #release(): void {
    registers[Register.Target] = this.#handle;
    unlock();
    this.#state = State.Ended;
    this.#value = undefined;
  }

  #writeBack(): void {
    const value = this.#value;
    // The value's getters may use this guard, and must find it ended.
    this.#state = State.Ended;
    this.#value = undefined;
    try {
      stage(value);
      transact(unlock, this.#handle);
    } catch (error) {
      this.#state = State.Unread;
      this.rollback();
      throw error;
    }
  }
}

/** @internal */
export class GuardOfOption<T> extends Guard<T | undefined> implements OptionGuard<T> {
  get isSome(): boolean {
    return Guard.isSome(this);
  }

  get isNone(): boolean {
    return !Guard.isSome(this);
  }

  take(): T | undefined {
    return this.replace(undefined);
  }
}

/** @internal Writes back if `fn` returns, and rolls back if it throws. */
export function lend<G extends LockGuard<unknown>, R>(guard: G, fn: (guard: G) => R, advice: string): R {
  try {
    const result = synchronous(fn(guard), advice);
    guard.unlock();
    return result;
  } catch (error) {
    guard.rollback();
    throw error;
  }
}
