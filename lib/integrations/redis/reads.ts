// Reads keys that have no usable copy, so that the GETs of a key grow with time and threads, never with callers.
//
// A thread has one Read of a key in flight. A caller that may not use that one's answer joins its *successor*, which
// starts when the first has ended. Under the lease, a Read is a load of the copies, which all threads share.
//
// A copy is made only by such a load, which starts before its GET is sent. Deleting a key also invalidates its load,
// so a notice that overtakes the GET's reply keeps the old value from being stored. A write deletes the copy and
// never stores one, since a later write may have reached Redis before the reply is read.
import { boundedKey } from '../common/keys';
import { Call } from './call';
import type { DataCells } from './cells';
import type { Commands } from './commands';
import type { Connection } from './connection';
import { noAnswer } from './errors';
import { freeze, parse } from './json';
import type { Lease } from './lease';
import type { Settings } from './options';
import type { ServerState } from './server-state';
import { now, within } from './time';

/** The copy of a key that Redis does not have. No JSON text parses to it. */
export const ABSENT = 0n;

export const valueOfCopy = (copy: unknown): unknown => (copy === ABSENT ? undefined : copy);

/** What Redis had for a key. */
interface Reading {
  /** `undefined` if it had nothing. */
  readonly value: unknown;
  /** A value of now(), no later than the key's expiry in Redis. */
  readonly expiresAt: number;
}

/** A GET that was sent with no lease. */
interface UnleasedGet {
  readonly sentAt: number;
  /** The reply reflects every change before this time, a demotion included. */
  readonly asOf: number;
  /** The count of this process's writes to the key, when it was sent. */
  readonly writes: number | undefined;
}

/** With no lease, a hot key would be read again as fast as Redis answers. Its GETs are this many ms apart instead. */
const MAX_PACE = 10;

/** Writes are counted by a hash of their key, so that the counts take bounded memory. */
function writeCounterOf(key: string): number {
  let hash = 0;
  for (let i = 0; i < key.length; i++) hash = (Math.imul(hash, 31) + key.charCodeAt(i)) | 0;
  return hash & 1023;
}

class Read extends Call {
  readonly kind = 'read';
  /** The connection of its last attempt. Until there is one, or after that has ended, any caller may join. */
  connection: Connection | undefined;
  unleased: UnleasedGet | undefined;
  successor: Read | undefined;
  hasEnded = false;
  readonly #reads: Reads;

  constructor(reads: Reads, key: string) {
    super(key);
    this.#reads = reads;
  }

  size(): number {
    return this.#reads.typicalSize;
  }

  attempt(connection: Connection): Promise<unknown> {
    return this.#reads.attempt(this, connection);
  }

  onEnd(): void {
    this.#reads.onEnd(this);
  }
}

export class Reads {
  /** A moving average of the size of replies. It starts high, so that a cold start sends few GETs at once. */
  typicalSize = 16_384;
  readonly #commands: Commands;
  readonly #state: ServerState;
  readonly #lease: Lease;
  readonly #cells: DataCells;
  readonly #settings: Settings;
  /** For each key, the last Read that is waiting, in flight or being paced. */
  readonly #newest = new Map<string, Read>();
  /** Reads that have ended, and hold back their successors until a timer fires. */
  #paced: Read[] = [];

  constructor(commands: Commands, state: ServerState, lease: Lease, cells: DataCells, settings: Settings) {
    this.#commands = commands;
    this.#state = state;
    this.#lease = lease;
    this.#cells = cells;
    this.#settings = settings;
  }

  /** Gives the value, frozen, or `undefined`. */
  get(key: string): Promise<unknown> {
    const newest = this.#newest.get(key);
    if (newest !== undefined && this.#mayJoin(newest)) return this.#commands.wait(newest);
    const read = new Read(this, key);
    const result = this.#commands.wait(read);
    this.#newest.set(key, read);
    if (newest === undefined) this.#commands.send(read);
    else newest.successor = read;
    return result;
  }

  /** This thread is about to send a write, so its later reads of the key must be sent after that. */
  onWriteStart(key: string): void {
    this.#newest.delete(key);
  }

  /** A write by this thread has ended. Even one that failed may have been applied. */
  onWriteEnd(key: string): void {
    const cellKey = boundedKey(key);
    this.#cells.counts.add(writeCounterOf(cellKey));
    this.#cells.copies.delete(cellKey);
  }

  /** For Read. */
  attempt(read: Read, connection: Connection): Promise<unknown> {
    read.connection = connection;
    read.unleased = undefined;
    if (this.#lease.covers(connection)) return this.#load(read, connection);
    this.#lease.claimIfFree();
    // With no heartbeat to show a demotion, a read must look for one itself.
    if (now() - connection.roleCheckedAt > this.#settings.maxStaleness / 4) connection.checkRole();
    read.unleased = { sentAt: now(), asOf: connection.roleCheckedAt, writes: this.#writeCount(read.key) };
    return this.#ask(read, connection).then(({ value }) => freeze(value));
  }

  /** For Read. */
  onEnd(read: Read): void {
    read.hasEnded = true;
    const pace = Math.min(this.#settings.maxStaleness / 100, MAX_PACE);
    if (read.unleased === undefined || now() + 1 > read.unleased.sentAt + pace) return this.#release(read);
    if (this.#paced.push(read) > 1) return;
    setTimeout(() => {
      const paced = this.#paced;
      this.#paced = [];
      for (const each of paced) this.#release(each);
    }, pace);
  }

  #release(read: Read): void {
    if (this.#newest.get(read.key) === read) this.#newest.delete(read.key);
    if (read.successor !== undefined) this.#commands.send(read.successor);
  }

  /**
   * Whether a caller that starts now may be given this Read's answer. Never if the Read is a load of the copies:
   * the successor then finds the new copy at no cost, or sends a GET if the key has changed meanwhile.
   */
  #mayJoin({ key, connection, unleased, hasEnded }: Read): boolean {
    if (hasEnded) return false;
    if (connection === undefined || connection.failure !== undefined) return true;
    return (
      unleased !== undefined &&
      now() - unleased.asOf < this.#settings.maxStaleness &&
      connection.generation === this.#state.generation &&
      unleased.writes === this.#writeCount(key)
    );
  }

  #writeCount(key: string): number | undefined {
    return this.#cells.counts.get(writeCounterOf(boundedKey(key)));
  }

  /** Makes the copy, or waits for the thread that is making it. */
  #load(read: Read, connection: Connection): Promise<unknown> {
    const { copies } = this.#cells;
    const { maxStaleness, timeout } = this.#settings;
    const cellKey = boundedKey(read.key);
    let ownGet: Promise<Reading> | undefined;
    let expiresAt = 0;
    const loader = () => {
      // The load has begun, so a generation that starts after this check will invalidate it.
      if (!this.#lease.covers(connection)) throw new Error('The lease has ended.');
      return (ownGet = this.#ask(read, connection)).then((reading) => {
        ({ expiresAt } = reading);
        // Redis may report an expiry late, so this would be too stale for a thread that has only just begun to wait.
        if (now() - expiresAt > maxStaleness) throw new Error('The key has expired.');
        return reading.value === undefined ? ABSENT : reading.value;
      });
    };
    // However slow the GET is, it makes the copy.
    const load = copies.fetch(cellKey, loader, {
      ttl: () => expiresAt - now(),
      loadTimeout: Infinity,
      ref: false,
    });
    // A load fails if its thread is closed or disconnected, or if the value is too deep for a cell. None of that
    // need fail this call, so only its own GET decides.
    const readAlone = () => (ownGet ?? this.#ask(read, connection)).then(({ value }) => freeze(value));
    if (ownGet !== undefined) return load.then(valueOfCopy, readAlone);
    const race = () => {
      const alone = readAlone().then((value) => {
        // With no copy yet, the loading thread is stalled. Deleting the key invalidates its load, so that the next
        // read starts a new one.
        if (!copies.has(cellKey)) copies.delete(cellKey);
        return value;
      });
      return Promise.race([alone, load.then(valueOfCopy, () => alone)]);
    };
    const patience = Math.min(maxStaleness, timeout / 2);
    return within(patience, load, undefined).then(
      (copy) => (copy === undefined ? race() : valueOfCopy(copy)),
      readAlone,
    );
  }

  /**
   * Redis may report an expiry many seconds late, so the copy gets the key's remaining ttl. The two commands
   * need no transaction: a write between them sends a notice, and an expiry between them gives a PTTL of -2.
   */
  #ask(read: Read, connection: Connection): Promise<Reading> {
    // The callers may have timed out while the Read waited for another thread.
    if (read.firstWaiter === undefined) return Promise.reject(noAnswer(this.#settings.timeout));
    const redisKey = this.#settings.prefix + read.key;
    const sentAt = now();
    return connection.exchange(['GET', redisKey], ['PTTL', redisKey]).then((replies) => {
      const [text, ttl] = replies as [string | null, number];
      this.typicalSize += Math.round(((text?.length ?? 0) - this.typicalSize) / 16);
      if (text === null) return { value: undefined, expiresAt: Infinity };
      return { value: parse(text), expiresAt: ttl === -1 ? Infinity : sentAt + ttl };
    });
  }
}
