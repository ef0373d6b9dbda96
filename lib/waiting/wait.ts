// One async wait.
//
// Invariants:
//  1. A thread's waits for one cell and key stand in one LocalWaitQueue, in the order of their calls. Only
//     the first polls, and the queue has at most one native waiter, which a token identifies.
//  2. A wake-up carries nothing. It resumes the first wait, which acquires by its own poll. So a cancelled
//     wait has acquired nothing, and a callback starts in its caller's async context, in the same
//     synchronous step that takes its lock.
//  3. Every wait ends through #leave(), which wakes the next wait, or withdraws the native waiter.
//
// The steps of `await mutex.lockAsync()` while another thread holds the lock:
//  1. The try fails, so waitFor() makes a Wait. It joins the local queue and arms its timeout and signal.
//     The queue begins a native wait, which waits() lists, and gets its token.
//  2. attempt() polls with the token. The addon parks the native waiter, and the poll gives PENDING.
//  3. The caller awaits turn(), and the event loop is free.
//  4. The holder unlocks, which wakes the native waiter. That posts the token to this thread's notifier.
//  5. The notifier calls wake() on the first wait, which resolves turn().
//  6. attempt() polls again. It takes the lock and leaves the queue, or was overtaken and is back at step 3.
//     native/core/waiting/fair_queue.h explains why that cannot go on for ever.
import { addon, call } from '../runtime/addon';
import { type EndListener, ended, NativeResource } from '../runtime/resource';
import type { Key } from '../types';
import { unwatchSignal, watchSignal } from './abort';
import { keepAlive, openNotifier } from './notifier';
import { type WaitRequest, type Waitable, PENDING } from './waitable';
import { LocalWaitQueue, type QueuedWait } from './local-queue';
import { timedOut, waitsForItself } from './messages';
import { checkStack, now } from './operations';
import { checkNotAborted, type WaitSettings } from './options';
import { inheritedHolds, type Scope } from './scope';
import { startWatchdog, stopWatchdog } from './watchdog';
import { startTimeout } from './timeout';

export const NOW = Promise.resolve();

/** A wait ends when its poll succeeds or throws, or on a timeout, an abort, or its handle's end. */
export class Wait<R> implements QueuedWait, EndListener, WaitRequest {
  before: QueuedWait | undefined;
  after: QueuedWait | undefined;
  isServed = false;
  older: EndListener | undefined;
  newer: EndListener | undefined;
  readonly key: Key | undefined;
  readonly need: number;
  /** When the call began to wait: see #arm(). */
  since = 0;
  /** The public handle. Referenced here so that it is not collected, which would end the resource. */
  readonly owner: object;
  #resource: NativeResource;
  readonly #waitable: Waitable<R>;
  readonly #settings: WaitSettings;
  /** `undefined` once the wait has ended. */
  #queue: LocalWaitQueue | undefined;
  #failure: unknown;
  /** Resolves the pending turn(), if there is one. */
  #resume: (() => void) | undefined;
  #woken: boolean;
  /** Whether the wait watches its signal and its timeout, and keeps the thread alive. */
  #armed = false;
  #timedOut = false;
  #stopTimeout: (() => void) | undefined;
  /** Holds on the same cell in whose async context this wait began. See watchdog.ts. */
  #inherited: Scope[] | undefined;
  /** The caller's handle has ended, so #resource is a clone that this wait must end. */
  #orphaned = false;

  /**
   * Joins the local queue. The caller must have just made a native call, which proves that there is stack to
   * spare: an overflow half-way through joining would block the queue for good.
   *
   * `free` says that the call has found the cell free. Its first poll will then most likely succeed, so the
   * timeout and the signal are set up only if that poll fails.
   */
  constructor(
    owner: object,
    resource: NativeResource,
    waitable: Waitable<R>,
    settings: WaitSettings,
    key?: Key,
    need = 1,
    free = false,
  ) {
    this.owner = owner;
    this.key = key;
    this.need = need;
    this.#resource = resource;
    this.#waitable = waitable;
    this.#settings = settings;
    const queue = (this.#queue = LocalWaitQueue.join(this, resource, waitable.purpose, key));
    this.#woken = queue.first === this;
    resource.addEndListener(this);
    if (!(free && this.#woken)) this.#arm();
  }

  get handle(): number {
    return this.#resource.handle;
  }

  get token(): number {
    return this.#queue?.token ?? 0;
  }

  get capacity(): number {
    return this.#waitable.capacity?.(this.handle) ?? 1;
  }

  /** Resolves when the wait has been woken. The caller awaits this before each further attempt(). */
  turn(): Promise<void> {
    return this.#woken ? NOW : new Promise((resume) => (this.#resume = resume));
  }

  /**
   * Polls if this wait is first in its queue, and ends the wait unless the result is PENDING. With `late`, a wait
   * that succeeds stays in the queue a little longer: see #leaveLate().
   */
  attempt(late = false): R | typeof PENDING {
    const queue = this.#queue;
    if (queue === undefined) throw this.#failure;
    this.#woken = false;
    if (queue.first !== this) return PENDING;
    try {
      // The signal may have aborted without this wait's listener having run yet.
      if (this.#armed) checkNotAborted(this.#settings);
      let result = this.#waitable.poll(this);
      if (result === PENDING) result = this.#park(queue);
      if (result === PENDING) return result;
      if (late) void this.#leaveLate();
      else this.#leave();
      return result;
    } catch (error) {
      this.#leave();
      throw error;
    }
  }

  wake(): void {
    this.#woken = true;
    this.#resume?.();
    this.#resume = undefined;
  }

  fail(reason: unknown): void {
    if (this.#queue === undefined) return;
    this.#failure = reason;
    this.#leave();
    this.wake();
  }

  /**
   * Called when the caller's handle is disposed. A call that is waiting fails. A call that found the cell
   * free goes on with a clone of the handle, just as a guard outlives its handle.
   */
  onResourceEnd(): void {
    const resource = this.#resource;
    if (this.#armed || this.#queue === undefined) return this.fail(ended(resource));
    this.#resource = new NativeResource(resource.kind, call(addon.clone, resource.handle));
    this.#orphaned = true;
    resource.removeEndListener(this);
  }

  watchdogExpired(): void {
    this.#queue?.pollLastTime(this);
  }

  rejectIfExpired(): boolean {
    const first = this.#queue?.first;
    if (first === undefined) return true;
    const held = this.#inherited?.reduce((sum, scope) => sum + (scope.isHeld ? scope.need : 0), 0) ?? 0;
    // If the holds that this wait inherited leave too little for it, or for the wait ahead, it can never end.
    const endless = held !== 0 && held + Math.max(this.need, first.need) > this.capacity;
    if (!endless && !this.#timedOut) return true;
    const obstacle = this.#waitable.obstacle(this.handle, this.key);
    if (obstacle === undefined) return false;
    this.fail(endless ? waitsForItself(this, obstacle) : timedOut(this, this.#settings.timeout, obstacle));
    return true;
  }

  /**
   * Makes sure, after a failed poll, that a wake-up will come. A poll with no token parks no native waiter, so in
   * that case this gets a token and polls again, which may succeed.
   */
  #park(queue: LocalWaitQueue): R | typeof PENDING {
    if (this.#orphaned) throw ended(this.#resource);
    if (queue.token === 0) {
      if (this.#armed) queue.beginNativeWait(this);
      else this.#arm();
      if (this.#queue === undefined) throw this.#failure;
      const result = this.#waitable.poll(this);
      if (result !== PENDING) return result;
    }
    queue.parked();
    return PENDING;
  }

  /**
   * Sets up what a call needs once it has to wait: the native waiter, the timeout, the signal's listener, the
   * watchdog, and a reason for the thread to stay alive. If a step throws, the wait fails with that error. A fake
   * timer or signal runs the user's code, which may end the wait too.
   */
  #arm(): void {
    const { signal, timeout, ref, detached } = this.#settings;
    try {
      checkNotAborted(this.#settings);
      openNotifier();
      if (this.#queue === undefined) return;
      this.#armed = true;
      if (ref) keepAlive(1);
      this.since = now();
      if (this.#queue.first === this) this.#queue.beginNativeWait(this);
      else this.#queue.report();
      if (!detached) this.#inherited = inheritedHolds(this.#queue.identity, this.key);
      if (this.#inherited !== undefined) startWatchdog(this);
      if (signal !== undefined) watchSignal(signal, this);
      if (timeout === Infinity) return;
      this.#stopTimeout = startTimeout(timeout, () => {
        this.#timedOut = true;
        this.#queue?.pollLastTime(this);
      });
    } catch (error) {
      this.fail(error);
    }
  }

  #leave(): void {
    const queue = this.#queue;
    if (queue === undefined) return;
    this.#queue = undefined;
    queue.remove(this);
    if (this.#orphaned) this.#resource.end();
    else this.#resource.removeEndListener(this);
    if (this.#armed) this.#disarm();
  }

  /**
   * Leaves the queue two microtasks later, after the code that awaits the result has run. If that code waits
   * again at once, as a loop over watch() does, it reuses the local queue and its native waiter. A wait that
   * acquires something must not use this, because it would delay the waits behind it.
   */
  async #leaveLate(): Promise<void> {
    await NOW;
    await NOW;
    this.#leave();
  }

  #disarm(): void {
    const { signal, ref } = this.#settings;
    if (ref) keepAlive(-1);
    if (this.#inherited !== undefined) stopWatchdog(this);
    this.#stopTimeout?.();
    if (signal !== undefined) unwatchSignal(signal, this);
  }
}

/** Starts a wait for a call that could not be served at once. */
export function waitFor<R>(
  owner: object,
  resource: NativeResource,
  waitable: Waitable<R>,
  settings: WaitSettings,
  key?: Key,
  need?: number,
): Wait<R> {
  checkStack();
  return new Wait(owner, resource, waitable, settings, key, need);
}

/** Polls until the wait ends, and resolves with its result. holdAsync() has its own loop, to start a callback. */
export async function outcomeOf<R>(wait: Wait<R>): Promise<R> {
  for (;;) {
    const result = wait.attempt();
    if (result !== PENDING) return result;
    await wait.turn();
  }
}
