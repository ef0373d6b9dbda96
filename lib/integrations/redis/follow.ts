// follow(): keeps an AtomicArc in step with one key in Redis.
import { isDeepStrictEqual } from 'node:util';
import { AtomicArc } from '../../index';
import { invalidArgument } from '../common/options';
import type { Connection } from './connection';
import { quote } from './errors';
import { parse } from './json';
import { checkKey, checkOptions, type ConnectionOptions, DEFAULT_TIMEOUT } from './options';
import { Server } from './server';
import { ServerState } from './server-state';
import { Tracker } from './tracker';

export interface FollowOptions extends ConnectionOptions {
  /** The whole key in Redis. */
  key: string;
}

/** A silent connection is noticed within the sum of `interval` and `maxSilence`. */
const TIMING = { interval: 500, maxSilence: 2000, timeout: DEFAULT_TIMEOUT };

/** It reads on the tracker's connection, between two heartbeats, so a slow reply cannot replace a newer one. */
class Follower {
  /** Settles with the first read, or the first failure. */
  readonly started: Promise<void>;
  readonly #cell: AtomicArc<unknown>;
  readonly #server: Server;
  readonly #key: string;
  readonly #tracker: Tracker;
  #start: { resolve(): void; reject(error: Error): void } | undefined;
  #isOutdated = true;
  /** The cell's version after the last read. */
  #version = -1;
  #isInOutage = false;

  constructor(cell: AtomicArc<unknown>, server: Server, key: string) {
    this.#cell = cell;
    this.#server = server;
    this.#key = key;
    this.started = new Promise((resolve, reject) => (this.#start = { resolve, reject }));
    this.#tracker = new Tracker(
      server,
      new ServerState(),
      { prefix: key, ...TIMING },
      {
        onChange: (suffix) => {
          // Redis also reports the longer keys that start with this one.
          if (suffix !== null && suffix !== '') return;
          this.#isOutdated = true;
          this.#tracker.wake();
        },
        onCurrent: (_, connection) => this.#catchUp(connection),
        onFailure: (error) => this.#report(error),
      },
    );
  }

  close(): void {
    this.#tracker.stop();
    this.#cell.dispose();
  }

  async #catchUp(connection: Connection): Promise<void> {
    const isLive = () => connection.failure === undefined;
    while (isLive() && (this.#isOutdated || this.#cell.version !== this.#version)) {
      this.#isOutdated = false;
      const version = (this.#version = this.#cell.version);
      const [reply] = await connection.exchange(['GET', this.#key]).catch((thrown: unknown) => {
        // A key of another type stays so until it is written. Any other refusal is retried by reconnecting.
        const error = this.#server.redact(thrown);
        if (error.message.startsWith('WRONGTYPE')) return [error];
        throw error;
      });
      if (!isLive()) return;
      try {
        if (reply instanceof Error) throw reply;
        if (reply === null) throw new Error('the key does not exist');
        this.#store(parse(reply as string), version);
      } catch (error) {
        this.#report(this.#server.explain(`read ${quote(this.#key)}`, error as Error));
      }
    }
  }

  /**
   * Several threads may follow into one cell. If the cell has changed since the GET was sent, it may hold a
   * newer value, so this stores nothing and the key is read again.
   */
  #store(value: unknown, version: number): void {
    const cell = this.#cell;
    let nextVersion = version;
    cell.update((current) => {
      const writes = cell.version === version && !isDeepStrictEqual(current, value);
      nextVersion = writes ? version + 1 : version;
      return writes ? value : current;
    });
    this.#version = nextVersion;
    if (cell.version !== this.#version) return;
    this.#isInOutage = false;
    this.#start?.resolve();
    this.#start = undefined;
  }

  #report(error: Error): void {
    if (this.#start !== undefined) {
      this.#start.reject(error);
      return this.close();
    }
    const startsOutage = !this.#isInOutage;
    this.#isInOutage = true;
    this.#server.report(error, startsOutage);
  }
}

/**
 * Keeps `cell` in step with the JSON at `key`; a plain SET is enough to change it. It resolves once the
 * first value is in, and rejects if there is none to be had. Bad JSON, a missing key and a lost or silent
 * connection then go to `onError`, and leave the last good value.
 */
export async function follow<T>(
  cell: AtomicArc<T>,
  options: FollowOptions,
): Promise<AsyncDisposable & { close(): Promise<void> }> {
  if (!(cell instanceof AtomicArc)) throw invalidArgument('cell', 'an AtomicArc', cell);
  checkOptions(options, "{ redis: { url }, key: 'config' }", ['redis', 'key', 'onError']);
  checkKey(options.key, 'options.key');
  const server = new Server(options);
  // With a handle of its own, the follower outlives the caller's.
  const follower = new Follower(cell.clone(), server, options.key);
  await follower.started;
  const close = () => Promise.resolve(follower.close());
  return { close, [Symbol.asyncDispose]: close };
}
