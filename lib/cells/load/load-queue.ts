// LoadQueue: the async calls of this thread that wait for one load.
import { LoadRole, LoadState } from '../../runtime/protocol';
import { findLocalQueue, LocalWaitQueue } from '../../waiting/local-queue';
import { checkStack } from '../../waiting/operations';
import { startTimeout } from '../../waiting/timeout';
import { PENDING, Purpose } from '../../waiting/waitable';
import * as native from './operations';
import { obstacle, outcomeOf, resultOf } from './outcome';
import type { LoadTarget } from './target';

interface AwaitedLoad {
  readonly serial: number;
  /** How many queues wait for the load. There are two if a superseded queue has moved on to a newer load. */
  queues: number;
  /** Set if the loader runs on this thread, and has failed. */
  failure?: { readonly error: unknown };
}

/** The loads for which this thread has a queue, by serial. */
const awaitedLoads = new Map<number, AwaitedLoad>();

/** Gives this thread's waiters the very error that its loader threw, not a copy. Call it before the load ends. */
export function shareErrorLocally(ticket: number, error: unknown): void {
  const load = awaitedLoads.size === 0 ? undefined : awaitedLoads.get(native.describe(ticket).serial);
  if (load !== undefined) load.failure = { error };
}

/**
 * The queue owns one waiter's ticket for its load, and only the first call polls.
 *
 * Once the load has ended or a write has invalidated it, later calls must not get its outcome. They start a
 * new queue, which supersedes this one.
 *
 * If the load ends with no outcome, as when an initialiser throws, the first call becomes the loader or finds
 * a new load, and the whole queue moves on to that load. So the calls keep their order, and a run of failing
 * initialisers costs the calls behind nothing.
 */
export class LoadQueue extends LocalWaitQueue {
  /** 0 between two loads. */
  #ticket: number;
  #load: AwaitedLoad | undefined;
  #stopTimer: (() => void) | undefined;

  /** Takes over a waiter's ticket. The caller must add a wait at once. */
  constructor({ resource, key }: LoadTarget, ticket: number) {
    super(resource.identity(), Purpose.Load, key);
    this.#ticket = ticket;
    this.supersede(findLocalQueue(resource, Purpose.Load, key));
  }

  /** The queue that a new call must join, if there is one. It proves that there is stack for joining. */
  static toJoin({ resource, key }: LoadTarget): LoadQueue | undefined {
    const queue = findLocalQueue(resource, Purpose.Load, key) as LoadQueue | undefined;
    if (queue === undefined) return undefined;
    if (queue.#ticket !== 0) return native.admitsWaiters(queue.#ticket) ? queue : undefined;
    checkStack();
    return queue;
  }

  /**
   * Returns the value, a LoaderTicket or PENDING. `target` is that of the first call, since a load follows the
   * rules of the call that starts it.
   */
  poll(target: LoadTarget): unknown {
    for (;;) {
      if (this.#ticket !== 0) {
        const load = this.#load ?? this.#watchLoad();
        const state = native.poll(this.#ticket, this.token);
        if (state === LoadState.Running) return PENDING;
        if (state !== LoadState.Retry) return outcomeOf(target, this.#ticket, state, load.failure);
        this.#leaveLoad();
      }
      const attempt = target.attempt();
      if (attempt.role === LoadRole.Loader && this.length > 1) this.#joinOwnLoad(attempt.ticket);
      if (attempt.role !== LoadRole.Waiter) return resultOf(target, attempt);
      this.#ticket = attempt.ticket;
    }
  }

  obstacle(target: LoadTarget): string | undefined {
    return obstacle(target, this.#ticket);
  }

  protected override end(): void {
    super.end();
    this.#leaveLoad();
  }

  /** The calls behind the new loader must join its load before that starts, since it may end before they poll. */
  #joinOwnLoad(loaderTicket: number): void {
    try {
      this.#ticket = native.join(loaderTicket);
      this.#watchLoad();
    } catch (error) {
      native.release(loaderTicket);
      throw error;
    }
  }

  #watchLoad(): AwaitedLoad {
    const ticket = this.#ticket;
    const { serial, timeLeft } = native.describe(ticket);
    // The loader's thread may be too busy to end the load at its deadline.
    if (timeLeft !== Infinity) this.#stopTimer = startTimeout(timeLeft, () => native.timeOut(ticket));
    const load = (this.#load = awaitedLoads.get(serial) ?? { serial, queues: 0 });
    load.queues++;
    awaitedLoads.set(serial, load);
    return load;
  }

  #leaveLoad(): void {
    const stopTimer = this.#stopTimer;
    native.release(this.#ticket);
    this.#ticket = 0;
    if (this.#load !== undefined && --this.#load.queues === 0) awaitedLoads.delete(this.#load.serial);
    this.#load = this.#stopTimer = undefined;
    stopTimer?.();
  }
}
