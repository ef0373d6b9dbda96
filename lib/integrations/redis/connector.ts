// Opens a connection, however many attempts that takes.
//
// Failed attempts are spaced by a backoff. An attempt that gets no answer may be a slow link or a dead one, and it
// takes `timeout` to tell which. So it is left to run, and a second attempt is made beside it, afresh each second.
// A slow link then connects, and a server that comes back is found within a second.
import { Connection, type Tracking } from './connection';
import { closed } from './errors';
import type { Server } from './server';
import type { ServerState } from './server-state';
import { backoff, MAX_BACKOFF, now } from './time';

export interface ConnectorEvents {
  /** No further attempt is made until the next start(). */
  onOpen(connection: Connection): void;
  /** An attempt has failed. Another follows unless stop() is called. */
  onFailure(failure: Error): void;
}

export class Connector {
  readonly #server: Server;
  readonly #state: ServerState;
  readonly #timeout: number;
  readonly #events: ConnectorEvents;
  readonly #tracking: Tracking | undefined;
  /** At most two, oldest first. */
  #attempts: Connection[] = [];
  #timer: NodeJS.Timeout | undefined;
  #isRunning = false;
  #replaces: number | undefined;
  /** Counts the attempts since a connection last stayed open for a while, so that flapping backs off too. */
  #attemptCount = 0;
  #openedAt = Infinity;

  constructor(
    server: Server,
    state: ServerState,
    timeout: number,
    events: ConnectorEvents,
    tracking?: Tracking,
  ) {
    this.#server = server;
    this.#state = state;
    this.#timeout = timeout;
    this.#events = events;
    this.#tracking = tracking;
  }

  /** Does nothing if it is connecting already. `replaces` is as for ServerState.admit(). */
  start(replaces?: number): void {
    if (this.#isRunning) return;
    this.#isRunning = true;
    this.#replaces = replaces;
    if (now() - this.#openedAt >= MAX_BACKOFF) this.#attemptCount = 1;
    if (this.#attemptCount === 0) this.#attempt();
    else this.#attemptAfter(backoff(this.#attemptCount));
  }

  /** Lets further attempts run beside the very first, which is otherwise left alone until it ends. */
  allowSecondAttempt(): void {
    if (this.#attemptCount === 1 && this.#attempts.length === 1) this.#attemptAfter(MAX_BACKOFF);
  }

  /** If it is connecting, this drops any attempt in progress, and makes a new one at once. */
  hurry(): void {
    if (!this.#isRunning) return;
    this.stop();
    this.#isRunning = true;
    this.#attemptCount = 1;
    this.#attempt();
  }

  stop(): void {
    this.#isRunning = false;
    clearTimeout(this.#timer);
    for (const attempt of this.#attempts.splice(0)) attempt.end(closed());
  }

  #attemptAfter(ms: number): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#attempt(), ms);
  }

  #attempt(): void {
    // The very first attempt runs alone, since its failure is the caller's answer.
    if (this.#attemptCount++ > 0) this.#attemptAfter(MAX_BACKOFF);
    for (const newer of this.#attempts.splice(1)) newer.end(closed());
    const connection = new Connection(this.#server, this.#timeout);
    this.#attempts.push(connection);
    const { generation } = this.#state;
    const settle = () => {
      if (!this.#attempts.includes(connection)) return;
      this.#attempts = this.#attempts.filter((attempt) => attempt !== connection);
      if (connection.failure === undefined) return this.#succeed(connection, generation);
      if (this.#attempts.length === 0) this.#attemptAfter(backoff(this.#attemptCount));
      this.#events.onFailure(connection.failure);
    };
    connection.open(this.#tracking).then(settle, settle);
  }

  #succeed(connection: Connection, startedIn: number): void {
    this.stop();
    this.#openedAt = now();
    connection.generation = this.#state.admit(connection.identity, startedIn, this.#replaces);
    this.#events.onOpen(connection);
  }
}
