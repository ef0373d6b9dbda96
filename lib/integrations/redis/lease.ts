// Decides when a process may serve its copies, and which of its threads listens for changes.
//
// Invariants:
// - The lease is valid until `validUntil`, and only in the generation (see server-state.ts) that granted it.
// - While it is valid, every copy and every load that predates a change made before validUntil - maxStaleness has
//   been invalidated. So a read under the lease is never staler than maxStaleness.
// - validUntil is only ever set to 0, or to the time at which an answered heartbeat was sent plus maxStaleness. The
//   thread that sets it has cleared the copies since it turned tracking on, and has applied every notice since. So a
//   lease that has merely lapsed, as in a pause of the event loop, is renewed with the copies intact.
// - Those rules need no agreement on who listens. Electing one listener only saves connections, so a thread that
//   has lost its claim and does not know yet does no harm.
// - Each step is one atomic write, and the lease is written last. A thread that ends between two steps leaves a
//   lease and a claim that both run out by themselves.
//
// For example, with a maxStaleness of 2,000:
// 1. Thread A sends a heartbeat at 500, and on its answer sets validUntil to 2,500. Then A is terminated.
// 2. At 600 a client changes a key. Until 2,500 a read may still get the old copy. From then on reads go to Redis.
// 3. Thread B's timer finds that A's claim has run out, and claims. B turns tracking on, and clears the copies,
//    which also keeps any load in flight from being stored.
// 4. B sends a heartbeat at 2,600, and on its answer sets validUntil to 4,600. Reads use copies again.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { AtomicArc } from '../../index';
import { boundedKey } from '../common/keys';
import type { Cells } from './cells';
import type { Connection } from './connection';
import { isOutage } from './errors';
import type { Settings } from './options';
import type { Server } from './server';
import type { ServerState } from './server-state';
import { now, openSharedClock } from './time';
import { Tracker } from './tracker';

/** What the threads share. Times are on the shared clock. */
interface State {
  readonly validUntil: number;
  /** The generation of the connection that last renewed the lease, or -1 if none has. */
  readonly generation: number;
  /** The ID of the Lease object whose thread listens, or is trying to. */
  readonly listener: string;
  /** The listener moves this on for as long as its event loop turns, even while Redis is down. */
  readonly claimedUntil: number;
  /** How the listener has last failed, until the next renewal. The process warns once for each kind. */
  readonly failure: 'down' | 'refused' | null;
}

const UNCLAIMED: State = { validUntil: 0, generation: -1, listener: '', claimedUntil: 0, failure: null };

const HEARTBEATS_PER_LEASE = 4;

/** With a large maxStaleness, this keeps the connection alive, and finds a failover soon. */
const MAX_HEARTBEAT_INTERVAL = 1000;

/** Milliseconds between two looks at the lease, while a new thread waits for another to establish it. */
const POLL_INTERVAL = 5;

// With a small maxStaleness, these keep a short pause from being taken for a dead thread or a dead connection.
const MIN_CLAIM = 250;
const MIN_SILENCE = 1000;

/** One thread's part in the lease. */
export class Lease {
  readonly #id = randomUUID();
  readonly #state: AtomicArc<State>;
  readonly #sharedNow: () => number;
  readonly #cells: Cells;
  readonly #server: Server;
  readonly #serverState: ServerState;
  readonly #settings: Settings;
  readonly #claimLength: number;
  readonly #timer: NodeJS.Timeout;
  /** The last validUntil that this thread has seen, and the same time as a value of now(), which is cheaper to read. */
  #seenUntil = 0;
  #localUntil = 0;
  #isClosed = false;
  /** Defined while this thread listens. */
  #tracker: Tracker | undefined;
  /** Settles established(), while that waits for this thread's own tracker. */
  #firstAnswer: { resolve(): void; reject(error: Error): void } | undefined;

  constructor(cells: Cells, server: Server, serverState: ServerState, settings: Settings) {
    this.#state = AtomicArc.named(cells.nameOf('lease'), UNCLAIMED);
    this.#sharedNow = openSharedClock(cells.nameOf('clock'));
    this.#cells = cells;
    this.#server = server;
    this.#serverState = serverState;
    this.#settings = settings;
    this.#claimLength = Math.max(settings.maxStaleness, MIN_CLAIM);
    this.#timer = setInterval(() => this.#keepClaim(), this.#claimLength / HEARTBEATS_PER_LEASE);
  }

  /** Whether a read that has already started may use the copies. */
  isValid(): boolean {
    const { validUntil, generation } = this.#state.get();
    const time = now();
    if (validUntil !== this.#seenUntil) {
      this.#seenUntil = validUntil;
      // The shared clock is read last, so that a delay between the two readings can only shorten the lease.
      this.#localUntil = time + validUntil - this.#sharedNow();
    }
    return time < this.#localUntil && generation === this.#serverState.generation;
  }

  /** Whether a reply on this connection may become a copy. */
  covers(connection: Connection): boolean {
    return this.isValid() && connection.generation === this.#serverState.generation;
  }

  /** Makes this thread the listener if no thread is. */
  claimIfFree(): void {
    if (this.#sharedNow() >= this.#state.get().claimedUntil) this.#keepClaim();
  }

  /**
   * Resolves once a listener has been answered, so that the first reads are shared, and rejects if this thread
   * tries to listen and cannot. A listener that is stalled or failing on another thread is replaced.
   */
  async established(): Promise<void> {
    const takeOverAt = now() + Math.min(this.#claimLength, this.#settings.timeout);
    while (!this.isValid()) {
      this.#keepClaim(this.#state.get().failure !== null || now() >= takeOverAt);
      if (this.#tracker !== undefined) {
        return new Promise((resolve, reject) => (this.#firstAnswer = { resolve, reject }));
      }
      await sleep(POLL_INTERVAL);
    }
  }

  /** If this thread listens, it ends the lease and frees the claim, for another thread to take at once. */
  close(): void {
    clearInterval(this.#timer);
    this.#tracker?.stop();
    this.#isClosed = true;
    // The next listener would clear the copies anyway, and there may be none.
    if (this.#state.get().listener === this.#id) this.#cells.data?.copies.clear();
    this.#updateIfListener({ validUntil: 0, listener: '', claimedUntil: 0 });
  }

  /** Extends this thread's claim, or takes one that has run out. Then it listens only if it has the claim. */
  #keepClaim(force = false): void {
    if (this.#isClosed) return;
    const time = this.#sharedNow();
    const { listener } = this.#state.update((state) => {
      const claimedUntil = time + this.#claimLength;
      if (state.listener === this.#id) return { ...state, claimedUntil };
      return force || time >= state.claimedUntil ? { ...state, listener: this.#id, claimedUntil } : state;
    });
    if (listener === this.#id) {
      this.#tracker ??= this.#listen();
    } else if (this.#firstAnswer === undefined) {
      this.#tracker?.stop();
      this.#tracker = undefined;
    }
  }

  #listen(): Tracker {
    const { prefix, maxStaleness, timeout } = this.#settings;
    const interval = Math.min(maxStaleness / HEARTBEATS_PER_LEASE, MAX_HEARTBEAT_INTERVAL);
    const maxSilence = Math.min(timeout, Math.max(maxStaleness, MIN_SILENCE));
    return new Tracker(
      this.#server,
      this.#serverState,
      { prefix, interval, maxSilence, timeout, replaces: this.#state.get().generation },
      {
        onChange: (key) => this.#invalidate(key),
        onCurrent: (asOf, connection) => this.#renew(asOf, connection.generation),
        onFailure: (error, cause) => this.#revoke(error, cause),
      },
    );
  }

  #invalidate(key: string | null): void {
    const { copies } = this.#cells.bind();
    if (key === null) copies.clear();
    else copies.delete(boundedKey(key));
  }

  #renew(asOf: number, generation: number): void {
    this.#firstAnswer?.resolve();
    this.#firstAnswer = undefined;
    if (this.#state.get().listener !== this.#id) return this.#keepClaim();
    // The shared clock is read first, so that a delay between the two readings can only shorten the lease.
    const validUntil = this.#sharedNow() - (now() - asOf) + this.#settings.maxStaleness;
    this.#updateIfListener({ validUntil, generation, failure: null });
  }

  #revoke(error: Error, cause: Error): void {
    if (this.#firstAnswer !== undefined) {
      // The caller of established() closes this lease.
      if (this.#settings.whenDown === 'fail' || !isOutage(cause)) return this.#firstAnswer.reject(error);
      this.#firstAnswer.resolve();
      this.#firstAnswer = undefined;
    }
    const { listener, failure: previous } = this.#state.get();
    if (listener !== this.#id) return this.#keepClaim();
    const failure = previous === 'refused' || !isOutage(cause) ? 'refused' : 'down';
    this.#updateIfListener({ validUntil: 0, failure });
    this.#server.report(error, failure !== previous);
  }

  #updateIfListener(changes: Partial<State>): void {
    this.#state.update((state) => (state.listener === this.#id ? { ...state, ...changes } : state));
  }
}
