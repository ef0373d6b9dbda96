// Keeps one thread's connection for commands open, and finds out when it is dead or the server is down.
//
// A connection that has been silent for half of `timeout` is *suspect*: it may be dead, or the server may be slow.
// It stays in use, and a second connection is opened. If the suspect speaks first, the second is dropped. If the
// second opens first, the server is well, so the suspect is ended while its calls still have time to be sent again.
import type { Connection } from './connection';
import { Connector } from './connector';
import { closed, isOutage, isTimeout, noAnswer } from './errors';
import type { Server } from './server';
import type { ServerState } from './server-state';
import { now, startReplyTimer } from './time';

export interface LinkEvents {
  onOpen(): void;
  /** The open connection has ended. `failure` is `undefined` if replace() ended it. */
  onEnd(failure: Error | undefined): void;
  /** `outage` has been set. */
  onOutage(outage: Error): void;
  /** Milliseconds for which the oldest command in flight may be on its way to the server. */
  uploadTime(): number;
}

/** The most milliseconds for which a connection stays idle before it is sent a PING. */
const KEEPALIVE = 1000;

/** Milliseconds in which this thread must hear from a server that another thread has found down. */
const OUTAGE_CHECK = 250;

export class CommandLink {
  /** Defined while it is open. */
  connection: Connection | undefined;
  /** Why the last connection or attempt failed, until the next one opens. */
  lastFailure: Error | undefined;
  /** Why the server is taken to be down, until this thread hears from it. */
  outage: Error | undefined;
  readonly #server: Server;
  readonly #state: ServerState;
  readonly #timeout: number;
  readonly #events: LinkEvents;
  readonly #connector: Connector;
  #isSuspect = false;
  #isStopped = false;
  #stopChecks: (() => void) | undefined;
  #stopOutageCheck: (() => void) | undefined;

  constructor(server: Server, state: ServerState, timeout: number, events: LinkEvents) {
    this.#server = server;
    this.#state = state;
    this.#timeout = timeout;
    this.#events = events;
    this.#connector = new Connector(server, state, timeout, {
      onOpen: (connection) => this.#adopt(connection),
      onFailure: (failure) => this.#onFailedAttempt(failure),
    });
  }

  start(): void {
    this.#connector.start();
  }

  /** No event follows. */
  stop(): void {
    this.#isStopped = true;
    this.#connector.stop();
    this.#stopOutageCheck?.();
    this.#drop();
  }

  /** Ends the open connection, and opens another. */
  replace(): void {
    const { generation, identity } = this.connection as Connection;
    this.#drop();
    // A replica is replaced only to look for a primary, which its role will show even with no run ID.
    this.#connector.start(identity.role === 'master' ? generation : undefined);
    this.#events.onEnd(undefined);
  }

  /** Spares this thread's calls the wait for `timeout` if another thread has already found the server down. */
  checkForKnownOutage(): void {
    if (!this.#state.isDown || this.outage !== undefined || this.#stopOutageCheck !== undefined) return;
    this.#stopOutageCheck = startReplyTimer(OUTAGE_CHECK, () => {
      this.#stopOutageCheck = undefined;
      if (this.#state.isDown) this.#declareOutage(this.lastFailure ?? noAnswer(OUTAGE_CHECK));
    });
  }

  #adopt(connection: Connection): void {
    const suspect = this.connection;
    if (suspect !== undefined) {
      const failure = noAnswer(
        Math.round(now() - suspect.quietSince),
        ', though a new connection was answered',
      );
      this.#drop();
      this.#reportLoss(failure);
      this.#events.onEnd(failure);
      // A map that is closing stops this link at the loss of a connection.
      if (this.#isStopped) return connection.end(closed());
    }
    this.connection = connection;
    this.lastFailure = undefined;
    connection.onEnd = (failure) => this.#onLoss(connection, failure);
    connection.onData = () => this.#onData();
    this.#onData();
    this.#check(connection);
    this.#events.onOpen();
  }

  #drop(): void {
    const { connection } = this;
    if (connection === undefined) return;
    this.connection = connection.onEnd = connection.onData = undefined;
    this.#isSuspect = false;
    this.#stopChecks?.();
    connection.end(closed());
  }

  #onData(): void {
    this.outage = undefined;
    this.#state.isDown = false;
    this.#stopOutageCheck?.();
    this.#stopOutageCheck = undefined;
    if (!this.#isSuspect) return;
    this.#isSuspect = false;
    this.#connector.stop();
  }

  #onLoss(connection: Connection, failure: Error): void {
    this.#drop();
    this.lastFailure = failure;
    this.#connector.start(connection.generation);
    this.#reportLoss(failure);
    this.#events.onEnd(failure);
    // The second connection has had no answer either.
    if (isTimeout(failure)) this.#declareOutage(failure);
  }

  #reportLoss(failure: Error): void {
    // The listener warns of an outage. The loss of one connection may be none.
    this.#server.report(this.#server.explain('keep a connection open', failure), false);
  }

  #onFailedAttempt(failure: Error): void {
    // A suspect connection may yet answer.
    if (this.connection !== undefined) return;
    this.lastFailure = failure;
    this.#declareOutage(failure);
  }

  #declareOutage(failure: Error): void {
    if (this.#isStopped) return;
    this.outage = failure;
    if (isOutage(failure)) this.#state.isDown = true;
    this.#events.onOutage(failure);
  }

  /** Sends a PING if the connection is idle, and suspects it if it is silent. It repeats until the connection ends. */
  #check(connection: Connection): void {
    const patience = this.#timeout / 2;
    const keepalive = Math.min(KEEPALIVE, patience);
    const limit = connection.owesReply ? patience + this.#events.uploadTime() : keepalive;
    const timeLeft = connection.quietSince + limit - now();
    const wait = timeLeft > 0 ? Math.min(timeLeft, keepalive) : keepalive;
    this.#stopChecks = startReplyTimer(Math.ceil(wait), () => this.#check(connection), keepalive);
    if (timeLeft > 0) return;
    if (connection.owesReply) {
      this.#isSuspect = true;
      this.#connector.start(connection.generation);
    } else {
      // Even a refusal shows that the connection is alive.
      connection.exchange(['PING', 'keepalive']).catch(() => undefined);
    }
  }
}
