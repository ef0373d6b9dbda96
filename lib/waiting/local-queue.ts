// One thread's async waits for one cell and key, in order. They share one native waiter. wait.ts has the
// invariants and a worked example.
import type { NativeResource } from '../runtime/resource';
import type { Key } from '../types';
import { overCapacity } from './messages';
import { endToken, issueToken } from './notifier';
import { updateWait } from './operations';
import { Purpose, type WaitTarget } from './waitable';

export interface QueuedWait {
  before: QueuedWait | undefined;
  after: QueuedWait | undefined;
  readonly need: number;
  readonly since: number;
  /** Whether the wait is in the prefix that LocalWaitQueue.servedBy() last returned. */
  isServed: boolean;
  /** How much of the cell may be held at once. */
  readonly capacity: number;
  /** Resumes the waiting call, which polls in a later microtask. */
  wake(): void;
  fail(reason: unknown): void;
  /**
   * Called after the wait's timeout or watchdog has expired, and one more poll has failed. Rejects the wait if it
   * has timed out or is deadlocked. Returns false if the cell has become free since that poll, in which case the
   * queue polls again.
   */
  rejectIfExpired(): boolean;
}

/** The first waits of a queue: how many they are, what they need together, and the last of them. */
interface Prefix {
  length: number;
  need: number;
  last: QueuedWait | undefined;
}

type QueuesByKey = Map<Key | undefined, LocalWaitQueue>;

/** By the cell's identity, then by purpose, then by key. */
const queues = new Map<number, Map<Purpose, QueuesByKey>>();
/**
 * One queue is kept here instead of in `queues`. A thread often has only one queue, for a moment, and adding
 * it to the nested Maps would cost more than taking the lock does.
 */
let inlineQueue: LocalWaitQueue | undefined;

/** Compares keys as a Map does. */
export function isSameKey(one: Key | undefined, other: Key | undefined): boolean {
  return one === other || Object.is(one, other);
}

/** The queue that a new wait would join, if there is one. */
export function findLocalQueue(
  resource: NativeResource,
  purpose: Purpose,
  key: Key | undefined,
): LocalWaitQueue | undefined {
  if (inlineQueue === undefined && queues.size === 0) return undefined;
  const identity = resource.identity();
  if (
    inlineQueue?.identity === identity &&
    inlineQueue.purpose === purpose &&
    isSameKey(inlineQueue.key, key)
  )
    return inlineQueue;
  return queues.size === 0 ? undefined : queues.get(identity)?.get(purpose)?.get(key);
}

function register(queue: LocalWaitQueue): LocalWaitQueue {
  if (inlineQueue === undefined) return (inlineQueue = queue);
  const byPurpose = queues.get(queue.identity) ?? new Map<Purpose, QueuesByKey>();
  const byKey: QueuesByKey = byPurpose.get(queue.purpose) ?? new Map<Key | undefined, LocalWaitQueue>();
  queues.set(queue.identity, byPurpose.set(queue.purpose, byKey.set(queue.key, queue)));
  return queue;
}

function unregister(queue: LocalWaitQueue): void {
  if (queue === inlineQueue) return void (inlineQueue = undefined);
  const byPurpose = queues.get(queue.identity) as Map<Purpose, QueuesByKey>;
  const byKey = byPurpose.get(queue.purpose) as QueuesByKey;
  if (byKey.size > 1) byKey.delete(queue.key);
  else if (byPurpose.size > 1) byPurpose.delete(queue.purpose);
  else queues.delete(queue.identity);
}

/** Whether a new wait would have to queue behind this thread's earlier waits. */
export function hasLocalWaiters(resource: NativeResource, purpose: Purpose, key?: Key): boolean {
  return findLocalQueue(resource, purpose, key) !== undefined;
}

/** The oldest of this thread's waits for a cell that has no keys. */
export function firstLocalWaiter(resource: NativeResource, purpose: Purpose): QueuedWait | undefined {
  return findLocalQueue(resource, purpose, undefined)?.first;
}

/**
 * How much of the cell is promised to this thread's async calls. A call such as withLockAsync() that finds
 * the cell free takes it only in a later microtask. Until then, the cell must look taken to other code on
 * this thread.
 */
export function aboutToBeTaken(resource: NativeResource, key?: Key): number {
  const queue = findLocalQueue(resource, Purpose.Acquire, key);
  return queue?.token === 0 ? queue.need : 0;
}

/**
 * How many of the `free` permits will be left once the calls that aboutToBeTaken() counts have taken theirs,
 * and how many of those calls will have to wait. The calls acquire in order, until a request does not fit.
 */
export function afterLocalCalls(resource: NativeResource, free: number): { free: number; waiting: number } {
  const queue = findLocalQueue(resource, Purpose.Acquire, undefined);
  if (queue?.token !== 0) return { free, waiting: 0 };
  if (queue.need <= free) return { free: free - queue.need, waiting: 0 };
  const served = queue.servedBy(free);
  return { free: free - served.need, waiting: queue.length - served.length };
}

function unserve(served: Prefix, wait: QueuedWait): void {
  wait.isServed = false;
  served.length--;
  served.need -= wait.need;
  if (served.last === wait) served.last = wait.before;
}

export class LocalWaitQueue {
  readonly identity: number;
  readonly purpose: Purpose;
  readonly key: Key | undefined;
  first: QueuedWait | undefined;
  last: QueuedWait | undefined;
  length = 0;
  /** The sum of what the waits in the queue need. */
  need = 0;
  /**
   * Identifies the queue's native waiter. It is 0 while there is none, because the first call found the cell
   * free.
   */
  token = 0;
  /** No wait in the queue needs more than this. */
  #largestNeed = 1;
  /** Waits whose time is up, and that end if the next poll fails. */
  #expired: Set<QueuedWait> | undefined;
  /** True once a newer queue has taken over the cell, purpose and key. This queue then gets no more waits. */
  #isSuperseded = false;
  #served: Prefix | undefined;

  protected constructor(identity: number, purpose: Purpose, key: Key | undefined) {
    this.identity = identity;
    this.purpose = purpose;
    this.key = key;
  }

  /** Appends the wait to the queue for this cell, purpose and key, which is made if there is none. */
  static join(
    wait: QueuedWait,
    resource: NativeResource,
    purpose: Purpose,
    key: Key | undefined,
  ): LocalWaitQueue {
    const queue =
      findLocalQueue(resource, purpose, key) ??
      register(new LocalWaitQueue(resource.identity(), purpose, key));
    wait.before = queue.last;
    if (queue.last === undefined) queue.first = wait;
    else queue.last.after = wait;
    queue.last = wait;
    queue.length++;
    queue.need += wait.need;
    if (wait.need > queue.#largestNeed) queue.#largestNeed = wait.need;
    return queue;
  }

  /** Makes this the queue that new waits join. The caller must add a wait at once. */
  protected supersede(older: LocalWaitQueue | undefined): void {
    if (older !== undefined) {
      unregister(older);
      older.#isSuperseded = true;
    }
    register(this);
  }

  remove(wait: QueuedWait): void {
    const { before, after } = wait;
    if (wait.isServed) unserve(this.#served as Prefix, wait);
    wait.before = wait.after = undefined;
    this.length--;
    this.need -= wait.need;
    if (after === undefined) this.last = before;
    else after.before = before;
    if (before === undefined) this.first = after;
    else before.after = after;
    if (this.first === undefined) return this.end();
    this.report();
    if (before === undefined) this.first.wake();
  }

  /**
   * The longest prefix of the queue that `free` permits can serve. The prefix is kept from one call to the next,
   * and only its end moves. So the amortised cost is constant, however long the queue is.
   */
  servedBy(free: number): Readonly<Prefix> {
    const served = (this.#served ??= { length: 0, need: 0, last: undefined });
    while (served.last !== undefined && served.need > free) unserve(served, served.last);
    let next = served.last === undefined ? this.first : served.last.after;
    for (; next !== undefined && served.need + next.need <= free; next = next.after) {
      next.isServed = true;
      served.length++;
      served.need += next.need;
      served.last = next;
    }
    return served;
  }

  beginNativeWait(target: WaitTarget): void {
    this.token = issueToken(target, () => this.first?.wake());
    if (this.length > 1) this.report();
  }

  /** Tells the addon how many calls wait and since when, for waits() and Semaphore.waiting. */
  report(): void {
    if (this.token !== 0 && this.first !== undefined) updateWait(this.token, this.length, this.first.since);
  }

  /**
   * Called when a poll by the first wait has failed. Rejects the waits that have expired or can never be
   * served.
   */
  parked(): void {
    if (this.#largestNeed > 1) this.#rejectOverCapacity();
    const { first } = this;
    const expired = this.#expired;
    if (expired === undefined || first === undefined) return;
    // If the first wait ends, the next may need fewer permits, so it polls before any other is rejected.
    for (const wait of expired.has(first) ? [first] : expired)
      if (wait.rejectIfExpired()) expired.delete(wait);
    if (expired.size === 0) this.#expired = undefined;
    else this.first?.wake();
  }

  /**
   * Polls once more before an expired wait is rejected, since the cell may have become free while the loop
   * was busy.
   */
  pollLastTime(wait: QueuedWait): void {
    (this.#expired ??= new Set()).add(wait);
    this.first?.wake();
  }

  /**
   * Rejects the waits that need more than the capacity. A resize wakes only the first wait, so this checks
   * them all.
   */
  #rejectOverCapacity(): void {
    const capacity = this.first?.capacity ?? Infinity;
    if (this.#largestNeed <= capacity) return;
    this.#largestNeed = capacity;
    const tooLarge = [];
    for (let wait = this.first; wait !== undefined; wait = wait.after)
      if (wait.need > capacity) tooLarge.push(wait);
    for (const wait of tooLarge) wait.fail(overCapacity(wait.need, capacity));
  }

  /** Called when the last wait has left. */
  protected end(): void {
    if (!this.#isSuperseded) unregister(this);
    if (this.token !== 0) endToken(this.token);
  }
}
