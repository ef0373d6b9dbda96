// Whether one thread takes the server to be down. With `whenDown: 'load'`, its calls then fail at once.
//
// A thread finds the end of an outage by connecting, which needs its event loop to turn. A pool's thread blocks between
// tasks, and a task whose calls fail at once is too short for a handshake. So a thread that has been stalled doubts
// the outage, at most once a second, and lets its calls wait for a new attempt.
import { isOutage, noAnswer } from './errors';
import type { ServerState } from './server-state';
import { MAX_BACKOFF, now, startReplyTimer } from './time';

/** Milliseconds in which this thread must hear from a server that the process has found down. */
const CHECK = 250;

// During an outage a timer fires every TICK milliseconds. A gap of STALL shows that the event loop was blocked.
const TICK = 25;
const STALL = 75;

export interface OutageEvents {
  onStart(cause: Error): void;
  /** The outage is in doubt, so an attempt to connect should be made now. */
  onDoubt(): void;
}

export class Outage {
  /** Why the server is taken to be down. `undefined` if it is not. */
  cause: Error | undefined;
  readonly #state: ServerState;
  readonly #events: OutageEvents;
  #lastCause: Error | undefined;
  #stopCheck: (() => void) | undefined;
  #ticker: NodeJS.Timeout | undefined;
  #tickedAt = 0;
  #hasStalled = false;
  #doubtedAt = -Infinity;

  constructor(state: ServerState, events: OutageEvents) {
    this.#state = state;
    this.#events = events;
  }

  start(cause: Error): void {
    this.cause = this.#lastCause = cause;
    // A refusal may concern this thread's credentials alone.
    if (isOutage(cause)) this.#state.isDown = true;
    if (this.#ticker === undefined) {
      this.#tickedAt = now();
      this.#ticker = setInterval(() => this.#tick(), TICK);
    }
    this.#events.onStart(cause);
  }

  /** This thread has heard from the server. */
  end(): void {
    this.#state.isDown = false;
    this.#lastCause = undefined;
    this.stop();
  }

  /** Forgets the outage on this thread, and stops its timers. */
  stop(): void {
    clearInterval(this.#ticker);
    this.#stopCheck?.();
    this.cause = this.#ticker = this.#stopCheck = undefined;
    this.#hasStalled = false;
  }

  /** Brings `cause` up to date for a call that is starting. */
  review(): void {
    if (this.cause !== undefined) {
      const time = now();
      const hasStalled = this.#hasStalled || time - this.#tickedAt > STALL;
      if (!hasStalled || time - this.#doubtedAt < MAX_BACKOFF) return;
      this.#doubtedAt = time;
      this.stop();
      this.#events.onDoubt();
    }
    // The call need not wait for `timeout` to confirm what the process knows.
    if (!this.#state.isDown) return;
    this.#stopCheck ??= startReplyTimer(CHECK, () => {
      this.#stopCheck = undefined;
      if (this.#state.isDown) this.start(this.#lastCause ?? noAnswer(CHECK));
    });
  }

  #tick(): void {
    const time = now();
    this.#hasStalled ||= time - this.#tickedAt > STALL;
    this.#tickedAt = time;
  }
}
