// Keeps one thread's connection for commands open, and finds out when it is dead or the server is down.
//
// A connection that has been silent for half of `timeout` is *suspect*: it may be dead, or the server may be slow.
// It stays in use, and a second connection is opened. If the suspect speaks first, the second is dropped. If the
// second opens first, the server is well, so the suspect is ended while its calls still have time to be sent again.
import type { Connection } from './connection';
import { Connector } from './connector';
import { closed, isTimeout, noAnswer } from './errors';
import { Outage } from './outage';
import type { Server } from './server';
import type { ServerState } from './server-state';
import { now, startReplyTimer } from './time';

export interface LinkEvents {
  onOpen(): void;
  /** The open connection has ended. `failure` is `undefined` if replace() ended it. */
  onEnd(failure: Error | undefined): void;
  /** The server has been found down, or still down. */
  onOutage(cause: Error): void;
  /** Milliseconds for which the oldest command in flight may be on its way to the server. */
  uploadTime(): number;
}

/** The most milliseconds for which a connection stays idle before it is sent a PING. */
const KEEPALIVE = 1000;

export class CommandLink {
  /** Defined while it is open. */
  connection: Connection | undefined;
  /** Why the last connection or attempt failed, until the next one opens. */
  lastFailure: Error | undefined;
  readonly outage: Outage;
  readonly #server: Server;
  readonly #timeout: number;
  readonly #events: LinkEvents;
  readonly #connector: Connector;
  #isSuspect = false;
  #isStopped = false;
  #stopChecks: (() => void) | undefined;

  constructor(server: Server, state: ServerState, timeout: number, events: LinkEvents) {
    this.#server = server;
    this.#timeout = timeout;
    this.#events = events;
    this.#connector = new Connector(server, state, timeout, {
      onOpen: (connection) => this.#adopt(connection),
      onFailure: (failure) => this.#onFailedAttempt(failure),
    });
    this.outage = new Outage(state, {
      onStart: (cause) => {
        if (this.connection !== undefined) this.#suspect(this.connection);
        else this.#connector.allowSecondAttempt();
        events.onOutage(cause);
      },
      onDoubt: () => this.#connector.hurry(),
    });
  }

  start(): void {
    this.#connector.start();
  }

  /** No event follows. */
  stop(): void {
    this.#isStopped = true;
    this.#connector.stop();
    this.outage.stop();
    this.#drop();
  }

  /** Ends the open connection, and opens another. `isUrgent` skips the backoff that follows a short-lived one. */
  replace(isUrgent: boolean): void {
    const { generation, identity } = this.connection as Connection;
    this.#drop();
    // If the server refuses INFO, naming the old generation would discard the copies. That is not needed after a
    // replica, since the role alone shows whether the new connection has reached a primary.
    this.#connector.start(identity.role === 'master' ? generation : undefined);
    if (isUrgent) this.#connector.hurry();
    this.#events.onEnd(undefined);
  }

  /** A call has timed out. If the connection is suspect too, the next call must not wait as long to learn the same. */
  onCallTimeout(error: Error): void {
    const { connection } = this;
    if (connection?.owesReply !== true || this.outage.cause !== undefined) return;
    if (now() - connection.quietSince > this.#timeout / 2 + this.#events.uploadTime())
      this.outage.start(error);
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

  #suspect(connection: Connection): void {
    this.#isSuspect = true;
    this.#connector.start(connection.generation);
  }

  #onData(): void {
    this.outage.end();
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
    // It has been suspect for half of the timeout, and no other connection has opened in that time.
    if (isTimeout(failure) && !this.#isStopped) this.outage.start(failure);
  }

  #reportLoss(failure: Error): void {
    // One lost connection is not yet an outage, so it raises no warning. The listener warns if Redis is down.
    this.#server.report(this.#server.explain('keep a connection open', failure), false);
  }

  #onFailedAttempt(failure: Error): void {
    // A suspect connection may yet answer.
    if (this.connection !== undefined) return;
    this.lastFailure = failure;
    this.outage.start(failure);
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
      this.#suspect(connection);
    } else {
      // Even a refusal shows that the connection is alive.
      connection.exchange(['PING', 'keepalive']).catch(() => undefined);
    }
  }
}
