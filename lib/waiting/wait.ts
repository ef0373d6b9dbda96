// One async wait. A wake-up carries nothing: it resumes the first call in line, which polls for itself. So
// a cancelled wait cannot have acquired, and a callback starts in its caller's async context, in the very
// step that takes its lock.
import { addon, call } from '../runtime/addon';
import { type Dependant, ended, Lease } from '../runtime/lease';
import type { Key } from '../types';
import { unwatchSignal, watchSignal } from './abort';
import { keepAlive, openChannel } from './channel';
import { type Asker, type Goal, PENDING } from './goal';
import { Line, type Member } from './line';
import { checkNotAborted, type Terms, timedOut } from './options';
import { inheritedHolds, type Scope } from './scope';
import { clear, suspect, waitsForItself } from './suspects';
import { startTimeout } from './timeout';

export const NOW = Promise.resolve();

/** It ends when its poll succeeds or throws, or on a timeout, an abort, or its handle's end. */
export class Wait<R> implements Member, Dependant, Asker {
  before: Member | undefined;
  after: Member | undefined;
  older: Dependant | undefined;
  newer: Dependant | undefined;
  readonly key: Key | undefined;
  readonly need: number;
  /** Kept from the collector, which would end the lease. */
  readonly owner: object;
  #lease: Lease;
  readonly #goal: Goal<R>;
  readonly #terms: Terms;
  /** `undefined` once it has ended. */
  #line: Line | undefined;
  #failure: unknown;
  /** Set while it sleeps. */
  #resume: (() => void) | undefined;
  #woken: boolean;
  /** It watches its signal and its timeout, and keeps the thread alive. */
  #armed = false;
  #timedOut = false;
  #stopTimeout: (() => void) | undefined;
  #inherited: Scope[] | undefined;
  /** The lease is one of its own, since the caller's has ended. */
  #orphaned = false;

  /**
   * The caller must have made a native call just now: a wait that overflowed the stack half-way into its
   * line would block that for good. `free` says that the call found nothing in the way.
   */
  constructor(owner: object, lease: Lease, goal: Goal<R>, terms: Terms, key?: Key, need = 1, free = false) {
    this.owner = owner;
    this.key = key;
    this.need = need;
    this.#lease = lease;
    this.#goal = goal;
    this.#terms = terms;
    const line = (this.#line = Line.join(this, lease.identity(), goal.purpose, key));
    this.#woken = line.first === this;
    lease.addDependant(this);
    if (free && this.#woken) line.imminent = true;
    else this.#arm();
  }

  get handle(): number {
    return this.#lease.handle;
  }

  get token(): number {
    return this.#line?.token ?? 0;
  }

  retryIn(ms: number): typeof PENDING {
    this.#line?.retryIn(ms);
    return PENDING;
  }

  /** What to await before the next attempt. */
  turn(): Promise<void> {
    return this.#woken ? NOW : new Promise((resume) => (this.#resume = resume));
  }

  /** Ends the wait unless it gives PENDING. Only a wait that takes nothing may end `late`. */
  attempt(late = false): R | typeof PENDING {
    const line = this.#line;
    if (line === undefined) throw this.#failure;
    this.#woken = false;
    if (line.first !== this) return PENDING;
    try {
      // An earlier listener of the same abort may have caused this poll.
      if (this.#armed) checkNotAborted(this.#terms);
      if (this.#armed && !line.imminent && line.token === 0) line.prepareToPark();
      let result = this.#goal.poll(this);
      if (result === PENDING) result = this.#park(line);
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
    if (this.#line === undefined) return;
    this.#failure = reason;
    this.#leave();
    this.wake();
  }

  /** A call that found the way free is not waiting, so it outlives its handle, as a guard does. */
  leaseEnds(): void {
    const lease = this.#lease;
    if (this.#armed || this.#line === undefined) return this.fail(ended(lease));
    this.#lease = new Lease(lease.kind, call(addon.clone, lease.handle));
    this.#orphaned = true;
    lease.removeDependant(this);
  }

  graceEnded(): void {
    this.#line?.lookOnceMore(this);
  }

  giveUp(): boolean {
    const first = this.#line?.first;
    if (first === undefined) return true;
    const held = this.#inherited?.reduce((sum, scope) => sum + (scope.stands ? scope.need : 0), 0) ?? 0;
    const endless = held + Math.max(this.need, first.need) > this.#goal.capacity;
    if (!endless && !this.#timedOut) return true;
    const obstacle = this.#goal.obstacle(this.handle, this.key);
    if (obstacle === undefined) return false;
    this.fail(endless ? waitsForItself(obstacle) : timedOut(this.#terms.timeout, obstacle));
    return true;
  }

  #park(line: Line): R | typeof PENDING {
    if (this.#orphaned) throw ended(this.#lease);
    if (!this.#armed) this.#arm();
    if (this.#line === undefined) throw this.#failure;
    if (line.token === 0) {
      line.prepareToPark();
      const result = this.#goal.poll(this);
      if (result !== PENDING) return result;
    }
    line.parked();
    return PENDING;
  }

  /** Timers and signals may be anyone's code, so this may throw, or even end the wait. */
  #arm(): void {
    const { signal, timeout, ref, detached } = this.#terms;
    try {
      checkNotAborted(this.#terms);
      openChannel();
      if (this.#line === undefined) return;
      this.#armed = true;
      if (ref) keepAlive(1);
      if (!detached) this.#inherited = inheritedHolds(this.#line.identity, this.key);
      if (this.#inherited !== undefined) suspect(this);
      if (signal !== undefined) watchSignal(signal, this);
      if (timeout === Infinity) return;
      this.#stopTimeout = startTimeout(timeout, () => {
        this.#timedOut = true;
        this.#line?.lookOnceMore(this);
      });
    } catch (error) {
      this.fail(error);
    }
  }

  #leave(): void {
    const line = this.#line;
    if (line === undefined) return;
    this.#line = undefined;
    line.remove(this);
    if (this.#orphaned) this.#lease.end();
    else this.#lease.removeDependant(this);
    if (this.#armed) this.#disarm();
  }

  /**
   * Lets whoever awaits the result run first. They hear sooner, and if they wait again at once, the line
   * and its native waiter are still there to be used.
   */
  async #leaveLate(): Promise<void> {
    await NOW;
    await NOW;
    this.#leave();
  }

  #disarm(): void {
    const { signal, ref } = this.#terms;
    if (ref) keepAlive(-1);
    if (this.#inherited !== undefined) clear(this);
    try {
      this.#stopTimeout?.();
      if (signal !== undefined) unwatchSignal(signal, this);
    } catch {
      // The wait may have taken a lock, which must reach its caller. A timer or a listener that is left
      // behind finds the wait over.
    }
  }
}

/** Starts a wait that has found something in its way. */
export function waitFor<R>(
  owner: object,
  lease: Lease,
  goal: Goal<R>,
  terms: Terms,
  key?: Key,
  need?: number,
): Wait<R> {
  call(addon.checkStack, 0);
  return new Wait(owner, lease, goal, terms, key, need);
}

/** For a wait whose result goes to its caller, and not to a callback. */
export async function outcomeOf<R>(wait: Wait<R>): Promise<R> {
  for (;;) {
    const result = wait.attempt();
    if (result !== PENDING) return result;
    await wait.turn();
  }
}
