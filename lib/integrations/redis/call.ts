// A read or a write on its way to Redis, the callers that wait for it, and their deadlines.
import type { Connection } from './connection';
import { now, startReplyTimer } from './time';

/** One caller. It has its own deadline, though it may share its Call with others. */
export interface Waiter {
  readonly call: Call;
  /** A value of now(). */
  readonly deadline: number;
  readonly resolve: (result: unknown) => void;
  readonly reject: (error: unknown) => void;
  /** The next caller of the same Call. */
  next: Waiter | undefined;
}

export abstract class Call {
  abstract readonly kind: 'read' | 'write';
  /** The key without its prefix. */
  readonly key: string;
  /** The callers that still wait, oldest first. */
  firstWaiter: Waiter | undefined;
  lastWaiter: Waiter | undefined;

  constructor(key: string) {
    this.key = key;
  }

  /** Whether a caller waits whose deadline has not passed. */
  get isWanted(): boolean {
    return this.lastWaiter !== undefined && now() < this.lastWaiter.deadline;
  }

  /** About how many bytes it sends or brings back. */
  abstract size(): number;

  /** Gives the callers' result. If the connection ends first, it may be called again with the next one. */
  abstract attempt(connection: Connection): Promise<unknown>;

  /** No attempt is running or will follow. It comes before the callers that still wait are told. */
  abstract onEnd(): void;
}

/** All the callers of one thread. They have the same timeout, so one timer serves them in order of arrival. */
export class Waiters {
  readonly #timeout: number;
  readonly #onTimeout: (call: Call) => void;
  readonly #all = new Set<Waiter>();
  #stopTimer: (() => void) | undefined;

  /** `onTimeout` must call rejectExpired() for the call. */
  constructor(timeout: number, onTimeout: (call: Call) => void) {
    this.#timeout = timeout;
    this.#onTimeout = onTimeout;
  }

  get isEmpty(): boolean {
    return this.#all.size === 0;
  }

  /** Each call that has a caller. The loop's body must settle that call's callers. */
  *calls(): Iterable<Call> {
    for (const { call } of this.#all) yield call;
  }

  add(call: Call): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const waiter: Waiter = { call, deadline: now() + this.#timeout, resolve, reject, next: undefined };
      if (call.lastWaiter === undefined) call.firstWaiter = waiter;
      else call.lastWaiter.next = waiter;
      call.lastWaiter = waiter;
      this.#all.add(waiter);
      if (this.#stopTimer === undefined) this.#expireAfter(this.#timeout);
    });
  }

  resolve(call: Call, result: unknown): void {
    while (call.firstWaiter !== undefined) this.#remove(call.firstWaiter).resolve(result);
  }

  reject(call: Call, error: unknown): void {
    while (call.firstWaiter !== undefined) this.#remove(call.firstWaiter).reject(error);
  }

  rejectExpired(call: Call, error: unknown): void {
    const time = now();
    while (call.firstWaiter !== undefined && call.firstWaiter.deadline <= time) {
      this.#remove(call.firstWaiter).reject(error);
    }
  }

  /** Stops the timer, which outlasts the callers. */
  stop(): void {
    this.#stopTimer?.();
  }

  #remove(waiter: Waiter): Waiter {
    const { call, next } = waiter;
    call.firstWaiter = next;
    if (next === undefined) call.lastWaiter = undefined;
    this.#all.delete(waiter);
    return waiter;
  }

  #expireAfter(ms: number): void {
    this.#stopTimer = startReplyTimer(Math.ceil(ms), () => this.#expire(), this.#timeout);
  }

  #expire(): void {
    this.#stopTimer = undefined;
    for (const { call, deadline } of this.#all) {
      const timeLeft = deadline - now();
      if (timeLeft > 0) return this.#expireAfter(timeLeft);
      this.#onTimeout(call);
    }
  }
}
