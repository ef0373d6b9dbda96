// The misses of RedisMap.fetch(): runs one loader for each key in the process, and stores its result in Redis.
//
// Once a loader has returned, nothing that Redis does can fail its callers. With `whenDown: 'load'`, the same loads
// serve during an outage, and their results are kept in the process instead.
import { randomUUID } from 'node:crypto';
import { AtomicMap } from '../../index';
import { boundedKey } from '../common/keys';
import type { DataCells, Loaded } from './cells';
import type { Command } from './connection';
import { closed, isOutage, isTimeout } from './errors';
import { freeze, parse, serialize } from './json';
import type { RedisFetchOptions, Settings } from './options';
import type { Server } from './server';
import { now, within } from './time';
import { setCommand } from './write';
import { turnIfDue } from './yielding';

export type Loader<V> = (key: string, context: { readonly signal: AbortSignal }) => V | Promise<V>;

/** What the loads need of their RedisMap. */
export interface Backend {
  get(key: string): Promise<unknown>;
  write(key: string, command: Command, mayBeSent: () => boolean): Promise<unknown[]>;
  /** Whether Redis is known to be down, and `whenDown` is 'load'. */
  failsFast(): boolean;
  isClosed(): boolean;
}

/** As for AtomicMap.fetch(). */
const DEFAULT_LOAD_TIMEOUT = 30_000;

/** What a read gives if Redis is down, and the loader is to run all the same. */
const DOWN = Symbol('down');

/** A key of `counts`, present from a failure to store a result until the next result is stored. */
const HAS_WARNED = 'store failed';

/** So that the callers of one load parse its result once on each thread. */
const parsed = new WeakMap<object, unknown>();

function valueOf(loaded: NonNullable<Loaded>): unknown {
  if (loaded.json !== undefined && !parsed.has(loaded)) parsed.set(loaded, freeze(parse(loaded.json)));
  return parsed.get(loaded);
}

export class Loads {
  readonly #backend: Backend;
  readonly #server: Server;
  readonly #cells: DataCells;
  readonly #settings: Settings;

  constructor(backend: Backend, server: Server, cells: DataCells, settings: Settings) {
    this.#backend = backend;
    this.#server = server;
    this.#cells = cells;
    this.#settings = settings;
  }

  async fetch(key: string, loader: Loader<unknown>, options: RedisFetchOptions): Promise<unknown> {
    const { loads } = this.#cells;
    const { loadTimeout, signal } = options;
    const cellKey = boundedKey(key);
    for (;;) {
      const value = await this.#read(key);
      if (value !== undefined && value !== DOWN) return value;
      const isDown = value === DOWN;
      // A result that was kept during an outage is not used once Redis answers.
      if (!isDown && loads.has(cellKey)) loads.delete(cellKey);
      const loaded = await loads.fetch(
        cellKey,
        (_, context) => this.#load(key, loader, options, context.signal, isDown),
        {
          ttl: (result) => result?.keepFor ?? 0,
          loadTimeout,
          signal,
        },
      );
      if (this.#backend.isClosed()) throw closed();
      if (loaded === undefined) continue;
      const newer = loaded.mayBeOutdated ? await this.#backend.get(key).catch(() => undefined) : undefined;
      return newer === undefined ? valueOf(loaded) : newer;
    }
  }

  /** Makes a running load, or a kept result, stop counting. The user has written the key, so its source has changed. */
  outdate(key: string): void {
    const cellKey = boundedKey(key);
    this.#cells.loadTokens.delete(cellKey);
    this.#cells.loads.delete(cellKey);
  }

  /** The value in Redis, `undefined` or DOWN. */
  async #read(key: string): Promise<unknown> {
    try {
      if (!this.#backend.failsFast()) return await this.#backend.get(key);
      await turnIfDue();
    } catch (error) {
      if (this.#settings.whenDown === 'fail' || !isTimeout(error)) throw error;
    }
    return DOWN;
  }

  async #load(
    key: string,
    loader: Loader<unknown>,
    { ttl, loadTimeout = DEFAULT_LOAD_TIMEOUT }: RedisFetchOptions,
    signal: AbortSignal,
    wasDown: boolean,
  ): Promise<Loaded> {
    const { loadTokens } = this.#cells;
    const deadline = now() + loadTimeout;
    const [cellKey, token] = [boundedKey(key), randomUUID()];
    const isCurrent = () => loadTokens.get(cellKey) === token;
    loadTokens.set(cellKey, token);
    try {
      // An earlier load may have ended since the caller missed. Callers on other threads wait for this load, and
      // must not fail because this thread closes its map.
      const present = wasDown
        ? DOWN
        : await this.#read(key).catch((error: unknown) => {
            if (!this.#backend.isClosed()) throw error;
          });
      if ((present !== undefined && present !== DOWN) || this.#backend.isClosed()) return undefined;
      signal.throwIfAborted();
      const value = await loader(key, { signal });
      const json = value === undefined ? undefined : serialize(value);
      if (json === undefined || signal.aborted || !isCurrent()) {
        return { json, mayBeOutdated: present !== DOWN, keepFor: 0 };
      }
      if (present === DOWN || this.#backend.failsFast()) return this.#kept(json, ttl);
      const stored = this.#store(key, json, ttl, isCurrent);
      // A slow store must not run the load into its timeout. If it has not been sent by then, it never is.
      const patience = Math.max(deadline - now(), 0) / 2;
      if (patience > this.#settings.timeout) return await stored;
      return await within(patience, stored, { json, mayBeOutdated: false, keepFor: 0 });
    } finally {
      loadTokens.update(cellKey, (current) => (current === token ? AtomicMap.DELETE : current));
    }
  }

  #kept(json: string, ttl: number): Loaded {
    return { json, mayBeOutdated: false, keepFor: Math.min(ttl, this.#settings.maxStaleness) };
  }

  /** Never rejects. The store may wait for its turn, so `isCurrent` is asked again just before it is sent. */
  async #store(key: string, json: string, ttl: number, isCurrent: () => boolean): Promise<Loaded> {
    const { counts } = this.#cells;
    try {
      const command = [...setCommand(this.#settings.prefix + key, json, ttl), 'NX'];
      const [reply] = await this.#backend.write(key, command, isCurrent);
      counts.delete(HAS_WARNED);
      return { json, mayBeOutdated: reply === null, keepFor: 0 };
    } catch (thrown) {
      const error = thrown as Error;
      if (!this.#backend.isClosed()) this.#server.report(error, counts.trySet(HAS_WARNED, 1));
      const isDown = error.cause instanceof Error && isOutage(error.cause);
      if (isDown && this.#settings.whenDown === 'load') return this.#kept(json, ttl);
      // A server that refuses writes may hold a value all the same, so the callers read the key again. They skip
      // that read if the server is down, since it would only delay them.
      return { json, mayBeOutdated: !isDown, keepFor: 0 };
    }
  }
}
