// A read or a write on its way to Redis, the callers that wait for it, and their deadlines.
import type { Connection } from './connection';
import { type Linked, List } from './list';
import { now, startReplyTimer } from './time';

/** One caller. It has its own deadline, though it may share its Call with others. */
export interface Waiter extends Linked<Waiter> {
  readonly call: Call;
  /** On the clock of its Waiters. */
  readonly deadline: number;
  readonly resolve: (result: unknown) => void;
  readonly reject: (error: unknown) => void;
  nextOfCall: Waiter | undefined;
}

export abstract class Call implements Linked<Call> {
  abstract readonly kind: 'read' | 'write';
  /** The key without its prefix. */
  readonly key: string;
  /** The callers that still wait, oldest first. */
  firstWaiter: Waiter | undefined;
  lastWaiter: Waiter | undefined;
  /** Its neighbours in the queue of calls that have not been sent. */
  previous: Call | undefined;
  next: Call | undefined;
  /** When its last attempt began. A value of now(). */
  sentAt = 0;

  constructor(key: string) {
    this.key = key;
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
  readonly #all = new List<Waiter>();
  #stopTimer: (() => void) | undefined;
  /** Milliseconds that have not counted against any timeout. */
  #uncountedTime = 0;

  /** `onTimeout` must call rejectExpired() for the call. */
  constructor(timeout: number, onTimeout: (call: Call) => void) {
    this.#timeout = timeout;
    this.#onTimeout = onTimeout;
  }

  /** The call of the caller that has waited longest, or `undefined` if none waits. */
  get oldestCall(): Call | undefined {
    return this.#all.first?.call;
  }

  /** Whether the call has a caller whose deadline has not passed. */
  wants({ lastWaiter }: Call): boolean {
    return lastWaiter !== undefined && this.#now() < lastWaiter.deadline;
  }

  /** Puts off the deadline of every caller that waits now. */
  postpone(ms: number): void {
    this.#uncountedTime += ms;
  }

  add(call: Call): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const deadline = this.#now() + this.#timeout;
      const waiter: Waiter = {
        call,
        deadline,
        resolve,
        reject,
        nextOfCall: undefined,
        previous: undefined,
        next: undefined,
      };
      if (call.lastWaiter === undefined) call.firstWaiter = waiter;
      else call.lastWaiter.nextOfCall = waiter;
      call.lastWaiter = waiter;
      this.#all.push(waiter);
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
    const time = this.#now();
    while (call.firstWaiter !== undefined && call.firstWaiter.deadline <= time) {
      this.#remove(call.firstWaiter).reject(error);
    }
  }

  /** Stops the timer, which outlasts the callers. */
  stop(): void {
    this.#stopTimer?.();
  }

  #now(): number {
    return now() - this.#uncountedTime;
  }

  #remove(waiter: Waiter): Waiter {
    const { call, nextOfCall } = waiter;
    call.firstWaiter = nextOfCall;
    if (nextOfCall === undefined) call.lastWaiter = undefined;
    this.#all.delete(waiter);
    return waiter;
  }

  #expireAfter(ms: number): void {
    this.#stopTimer = startReplyTimer(Math.ceil(ms), () => this.#expire(), this.#timeout);
  }

  #expire(): void {
    this.#stopTimer = undefined;
    while (this.#all.first !== undefined) {
      const { call, deadline } = this.#all.first;
      const timeLeft = deadline - this.#now();
      if (timeLeft > 0) return this.#expireAfter(timeLeft);
      this.#onTimeout(call);
    }
  }
}
