// The public RedisMap class: reads through this process's copies, and writes to Redis. ../redis.ts gives the rules
// of the design, and says which file keeps each.
import { CellError, type Shared } from '../../index';
import { boundedKey } from '../common/keys';
import { invalidArgument } from '../common/options';
import { abortable } from './abort';
import { Cells, type DataCells } from './cells';
import { Commands } from './commands';
import type { Command } from './connection';
import { closed } from './errors';
import { serialize } from './json';
import { Lease } from './lease';
import { type Loader, Loads } from './loads';
import {
  checkDuration,
  checkFetchOptions,
  checkFunction,
  checkKey,
  checkOptions,
  type RedisFetchOptions,
  type RedisMapOptions,
  type Settings,
  settingsOf,
} from './options';
import { ABSENT, Reads, valueOfCopy } from './reads';
import { Server } from './server';
import { ServerState } from './server-state';
import { setCommand, Write } from './write';
import { turnIfDue } from './yielding';

function answerHit<T>(value: T): Promise<T> {
  return turnIfDue()?.then(() => value) ?? Promise.resolve(value);
}

/** What connect() has opened. */
interface Parts {
  readonly server: Server;
  readonly state: ServerState;
  readonly commands: Commands;
  readonly lease: Lease;
  readonly cells: DataCells;
}

/**
 * A map that lives in Redis or Valkey, of which each process keeps one copy of what it reads, for all
 * its threads. Values are JSON text, so any other client may read and write them.
 *
 * A change by anyone, an expiry included, is usually seen at once, and always by any read that starts
 * `maxStaleness` later, whatever fails. A write through this class is seen by every thread of its own
 * process as soon as it resolves. While that cannot be promised of the copies, reads go to Redis, and
 * fail if it does.
 */
export class RedisMap<V = unknown> implements AsyncDisposable {
  readonly #prefix: string;
  readonly #commands: Commands;
  readonly #lease: Lease;
  readonly #copies: DataCells['copies'];
  readonly #reads: Reads;
  readonly #loads: Loads;
  #closing: Promise<void> | undefined;

  private constructor(parts: Parts, settings: Settings) {
    if (!((parts as Partial<Parts> | undefined)?.commands instanceof Commands)) {
      throw new CellError('ERR_CELL_INVALID_ARGUMENT', 'Use await RedisMap.connect(name, options).');
    }
    const { server, state, commands, lease, cells } = parts;
    this.#prefix = settings.prefix;
    this.#commands = commands;
    this.#lease = lease;
    this.#copies = cells.copies;
    this.#reads = new Reads(commands, state, lease, cells, settings);
    const backend = {
      get: (key: string) => this.get(key),
      write: (key: string, command: Command, mayBeSent: () => boolean) =>
        this.#write(new Write(key, command, this.#onWriteEnd, mayBeSent)),
      failsFast: () => commands.failsFast(),
      isClosed: () => this.#closing !== undefined,
    };
    this.#loads = new Loads(backend, server, cells, settings);
  }

  /**
   * Each thread calls this, with the same name and options. It rejects if Redis cannot be used, unless Redis is
   * only down and `whenDown` is 'load'.
   */
  static async connect<V = unknown>(name: string, options: RedisMapOptions): Promise<RedisMap<V>> {
    if (typeof name !== 'string' || name === '') {
      throw invalidArgument('name', 'a string that is the same in every thread', name);
    }
    const settings = settingsOf(options);
    const server = new Server(options);
    const cells = new Cells(name, server, settings);
    const state = new ServerState(cells.nameOf('server'));
    const commands = new Commands(server, state, settings);
    let lease: Lease | undefined;
    try {
      await commands.connect();
      lease = new Lease(cells, server, state, settings);
      if (commands.failsFast()) lease.claimIfFree();
      else await lease.established();
      return new RedisMap<V>({ server, state, commands, lease, cells: cells.bind() }, settings);
    } catch (error) {
      lease?.close();
      await commands.close();
      throw error;
    }
  }

  /** The value, frozen, or `undefined` if Redis has no such key. A value that is not JSON fails the read. */
  get(key: string): Promise<Shared<V> | undefined> {
    // Not an async function, which would nearly double the memory of each call that waits.
    try {
      const copy = this.#copyOf(key);
      if (copy !== undefined) return answerHit(valueOfCopy(copy) as Shared<V> | undefined);
      checkKey(key, 'key');
      return this.#reads.get(key) as Promise<Shared<V> | undefined>;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** A value that JSON would drop or empty, such as a Map or a function, is ERR_CELL_UNSHAREABLE. */
  async set(key: string, value: V | Shared<V>, options: { ttl?: number | undefined } = {}): Promise<void> {
    checkKey(key, 'key');
    checkOptions(options, '{ ttl: 60000 }', ['ttl']);
    const { ttl = Infinity } = options;
    checkDuration(ttl, 'options.ttl');
    await this.#overwrite(key, setCommand(this.#prefix + key, serialize(value), ttl));
  }

  /** Returns false if Redis had no such key. */
  async delete(key: string): Promise<boolean> {
    checkKey(key, 'key');
    return (await this.#overwrite(key, ['DEL', this.#prefix + key]))[0] === 1;
  }

  /**
   * On a miss in Redis, one load in this process. Its result never replaces a value that was set meanwhile:
   * the callers get that value instead. An error reaches them all, and is not kept. Nor is `undefined`.
   * If Redis does not store the result, the callers still get it, and the failure goes to `onError`.
   */
  async fetch(key: string, loader: Loader<V>, options: RedisFetchOptions): Promise<Shared<V>> {
    checkFunction(loader, 'loader');
    checkFetchOptions(options);
    const { ttl, loadTimeout, signal } = options;
    signal?.throwIfAborted();
    const copy = this.#copyOf(key);
    if (copy !== undefined && copy !== ABSENT) {
      const turn = turnIfDue();
      if (turn !== undefined) await turn;
      return copy as Shared<V>;
    }
    checkKey(key, 'key');
    const work = () => this.#loads.fetch(key, loader, { ttl, loadTimeout, signal });
    return (await (signal === undefined ? work() : abortable(signal, work))) as Shared<V>;
  }

  /**
   * Ends this thread's connections, once its reads and writes are answered. They fail instead if the connection is
   * down, and so does any fetch that is loading. The other threads carry on.
   */
  close(): Promise<void> {
    if (this.#closing === undefined) {
      this.#lease.close();
      this.#closing = this.#commands.close();
    }
    return this.#closing;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** `undefined` if there is no copy that may be used. */
  #copyOf(key: string): unknown {
    if (this.#closing !== undefined) throw closed();
    return typeof key === 'string' && this.#lease.isValid() ? this.#copies.get(boundedKey(key)) : undefined;
  }

  /** A write by the user. It outdates a loader that is running at its start, and one that starts before its end. */
  #overwrite(key: string, command: Command): Promise<unknown[]> {
    if (this.#closing !== undefined) throw closed();
    this.#loads.outdate(key);
    return this.#write(new Write(key, command, this.#onOverwriteEnd));
  }

  #write(write: Write): Promise<unknown[]> {
    const replies = this.#commands.wait(write);
    this.#reads.onWriteStart(write.key);
    this.#commands.send(write);
    return replies as Promise<unknown[]>;
  }

  readonly #onWriteEnd = (key: string): void => this.#reads.onWriteEnd(key);

  readonly #onOverwriteEnd = (key: string): void => {
    this.#reads.onWriteEnd(key);
    this.#loads.outdate(key);
  };
}
