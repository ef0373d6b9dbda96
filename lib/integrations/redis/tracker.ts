// Keeps a connection on which Redis reports each change to the keys under a prefix, and proves with heartbeats that
// the reports are arriving. It replaces a connection that breaks, falls silent, or leads to the wrong server.
//
// Redis broadcasts its notices at the end of the event-loop turn that made the changes, and a connection delivers
// in order. A heartbeat is sent only when nothing else is in flight, so Redis reads it in a later turn than any
// change made before it was sent. Its answer therefore comes after the notices of all those changes.
import { Connection } from './connection';
import { Connector } from './connector';
import { closed } from './errors';
import type { Server } from './server';
import type { ServerState } from './server-state';
import { now } from './time';

export interface TrackerSettings {
  readonly prefix: string;
  /** Milliseconds from the answer to one heartbeat to the next heartbeat. */
  readonly interval: number;
  /** Milliseconds for which an open connection may be silent. */
  readonly maxSilence: number;
  /** Milliseconds for which a connection may be silent while it opens. */
  readonly timeout: number;
  /** The generation of the connection that this tracker takes over from, if there was one. */
  readonly replaces?: number;
}

export interface TrackerEvents {
  /** Gets the changed key without its prefix, or null if any key may have changed. */
  onChange(key: string | null): void;
  /**
   * Every change made before `asOf` has gone to onChange(). The next heartbeat waits for the returned promise.
   * A throw ends the connection.
   */
  onCurrent(asOf: number, connection: Connection): void | Promise<void>;
  /** The connection has ended, or could not be made. The tracker tries again unless it is stopped. */
  onFailure(error: Error, cause: Error): void;
}

// The least and the most milliseconds between two probes of the address.
const MIN_PROBE_INTERVAL = 1000;
const MAX_PROBE_INTERVAL = 30_000;

/**
 * A replica may be a demoted primary whose address is about to move, so a new connection to one is probed often.
 * A primary can be told from another only by its run ID.
 */
function probeInterval({ identity }: Connection, age: number): number {
  if (identity.role === 'master') return identity.runId === '' ? Infinity : MAX_PROBE_INTERVAL;
  return Math.min(Math.max(age / 10, MIN_PROBE_INTERVAL), MAX_PROBE_INTERVAL);
}

export class Tracker {
  readonly #server: Server;
  readonly #state: ServerState;
  readonly #settings: TrackerSettings;
  readonly #events: TrackerEvents;
  readonly #connector: Connector;
  #connection: Connection | undefined;
  #probe: Connection | undefined;
  #isStopped = false;
  #endSleep: (() => void) | undefined;

  /** Starts to connect. */
  constructor(server: Server, state: ServerState, settings: TrackerSettings, events: TrackerEvents) {
    this.#server = server;
    this.#state = state;
    this.#settings = settings;
    this.#events = events;
    const { prefix, timeout, replaces } = settings;
    const prefixBytes = Buffer.byteLength(prefix);
    this.#connector = new Connector(
      server,
      state,
      timeout,
      { onOpen: (connection) => void this.#use(connection), onFailure: (failure) => this.#report(failure) },
      { prefix, onNotice: (key) => events.onChange(key === null ? null : key.toString('utf8', prefixBytes)) },
    );
    this.#connector.start(replaces);
  }

  /** Sends the next heartbeat at once, if the tracker is between two. */
  wake(): void {
    this.#endSleep?.();
  }

  /** No event follows. */
  stop(): void {
    this.#isStopped = true;
    this.#connector.stop();
    this.#connection?.end(closed());
    this.#probe?.end(closed());
  }

  async #use(connection: Connection): Promise<void> {
    this.#connection = connection;
    connection.onEnd = () => this.wake();
    connection.setMaxSilence(this.#settings.maxSilence);
    await this.#track(connection).catch((error: unknown) => connection.end(error));
    if (this.#isStopped) return;
    const { failure, generation } = connection;
    connection.end(closed());
    this.#connector.start(generation);
    if (failure !== undefined) this.#report(failure);
  }

  /** Runs until the connection ends, or its generation does. */
  async #track(connection: Connection): Promise<void> {
    const isUsable = () =>
      connection.failure === undefined && connection.generation === this.#state.generation;
    const openedAt = now();
    let probedAt = openedAt;
    // Changes made before this point have gone unreported.
    this.#events.onChange(null);
    while (isUsable()) {
      const sentAt = now();
      connection.checkRole();
      await connection.exchange(['PING']);
      if (isUsable()) await this.#events.onCurrent(sentAt, connection);
      if (!isUsable()) return;
      if (this.#probe === undefined && sentAt - probedAt >= probeInterval(connection, sentAt - openedAt)) {
        probedAt = sentAt;
        void this.#probeAddress();
      }
      await this.#sleep(this.#settings.interval);
    }
  }

  /** Opens a connection only to learn where the address leads now. Another server starts a new generation. */
  async #probeAddress(): Promise<void> {
    const probe = (this.#probe = new Connection(this.#server, this.#settings.timeout));
    const { generation } = this.#state;
    try {
      await probe.open();
      this.#state.admit(probe.identity, generation);
      if (this.#state.generation !== generation) this.wake();
    } catch {
      // The address leads nowhere for now, so the server that still answers remains the best one.
    } finally {
      probe.end(closed());
      this.#probe = undefined;
    }
  }

  #report(failure: Error): void {
    this.#events.onFailure(this.#server.explain('track changes', failure), failure);
  }

  #sleep(ms: number): Promise<void> {
    return new Promise((resolve) => {
      const end = () => {
        clearTimeout(timer);
        this.#endSleep = undefined;
        resolve();
      };
      const timer = setTimeout(end, ms);
      this.#endSleep = end;
    });
  }
}
