// The local copies that this thread keeps of the entries of all its maps, and the bounds on them.
// local-cache.ts uses the copies, and native/core/map/local_copies.h has the protocol that keeps them current.
//
// A copy is an index into the arrays below. An object for each would take several times as much of the
// processor's cache, and that decides the cost of a hit.
//
// Invariants:
// - The copies are numbered from 0 without gaps. So a drop renumbers the last copy, and no caller may keep a
//   number across a call that can drop a copy.
// - Each copy is in its table under its key.
// - `totalBytes` is the sum of the copies' and the tables' heap bytes, and is within MAX_BYTES between calls.
// - Nothing here refers to a handle, so a copy keeps no map alive.
// - While there are copies, a sweep is scheduled. It drops those that are no longer current, or no longer read.
import type { Key } from '../../types';
import { alarmAt, now } from '../../waiting/alarm';
import { mapTime, type Stamp, versionWords } from './operations';

// docs/caching.md states these limits.
const MAX_COPIES = 32_768;
const MAX_BYTES = 16 * 2 ** 20;
const SWEEP_INTERVAL_MS = 1000;
/** A copy is dropped after this many sweeps without a read. So an idle thread ends with no copy and no timer. */
const MAX_IDLE_SWEEPS = 30;

/** Beyond this, a new copy must displace another. The margin lets most values in without displacing a second. */
const FULL_BYTES = MAX_BYTES - 2 ** 20;

/** Generous heap sizes of an empty table, and of a copy apart from its value and its key's characters. */
const TABLE_BYTES = 512;
const COPY_BYTES = 256;

export type Copy = number;

/** One map's copies. */
export interface CopyTable {
  readonly copies: Map<Key, Copy>;
  /** The identity of the map. */
  readonly identity: number;
}

/** What every hit reads: the offsets of a copy's numbers in `hot`. */
const enum Hot {
  /** The index in `words` of the low half of the entry's version word, or -1 if the copy has no stamp. */
  Word,
  VersionLow,
  VersionHigh,
  State,
  Size,
}

/** The parts of Hot.State. */
const enum State {
  Expires = 1,
  /** The bits from here up count the sweeps, and the searches for a victim, that have passed since the last read. */
  Idle = 2,
}

/** The offsets of a copy's numbers in `cold`. */
const enum Cold {
  /** On the map's clock. */
  Deadline,
  TtlStart,
  /** The serial of the stored value that the copy was decoded from, or 0 for a number. */
  Serial,
  HeapBytes,
  Size,
}

// Every hit reads the first two arrays. They are made as the library loads, because V8 reads a constant array
// with no checks, which saves a twentieth of a hit or more.

/** The 64-bit version words, each as a low and a high half. */
const words = new Int32Array(versionWords());
const hot = new Int32Array(MAX_COPIES * Hot.Size);
/** Made with the first copy. */
let cold = new Float64Array(0);
const values: unknown[] = [];
const keys: Key[] = [];
const owners: CopyTable[] = [];

let totalBytes = 0;
/** Where the search for a victim goes on, as in the CLOCK algorithm. */
let hand = 0;
/** Sets the alarm for the next sweep. It is `undefined` from then until that sweep has run. */
let startSweepAlarm: (() => void) | undefined;

/** The tables that have copies, so that all of a thread's handles to one map can use the same. */
const tables = new Map<number, CopyTable>();

const atomicLoad: (words: Int32Array, index: number) => number = Atomics.load;

export function findTable(identity: number): CopyTable | undefined {
  return tables.get(identity);
}

// Reading a copy.

/**
 * Whether the entry is unchanged. Its deadline may have passed. JavaScript loads only 32 bits atomically at a low
 * cost. That is enough, since a word only grows: a high half that is unchanged now was also unchanged at the
 * earlier load of the low half.
 */
export function isCurrent(copy: Copy): boolean {
  const at = copy * Hot.Size;
  const word = hot[at + Hot.Word];
  return (
    word >= 0 &&
    atomicLoad(words, word) === hot[at + Hot.VersionLow] &&
    words[word + 1] === hot[at + Hot.VersionHigh]
  );
}

export const hasStamp = (copy: Copy): boolean => hot[copy * Hot.Size + Hot.Word] >= 0;
export const expires = (copy: Copy): boolean => (hot[copy * Hot.Size + Hot.State] & State.Expires) !== 0;
export const deadlineOf = (copy: Copy): number => cold[copy * Cold.Size + Cold.Deadline];
export const serialOf = (copy: Copy): number => cold[copy * Cold.Size + Cold.Serial];

/**
 * Whether the copy is current, has not expired, and is known to be younger than `age`. `handle` is to its map. This
 * is one function so that V8 need not box the times, and it loads them first so that the cache misses overlap.
 */
export function isYoungerThan(copy: Copy, handle: number, age: number): boolean {
  const ttlStart = cold[copy * Cold.Size + Cold.TtlStart];
  const until = Math.min(cold[copy * Cold.Size + Cold.Deadline], ttlStart + age);
  return isCurrent(copy) && mapTime(handle) < until && ttlStart !== Infinity;
}

/** Returns the copy's value, and notes that the copy is in use. */
export function use(copy: Copy): unknown {
  hot[copy * Hot.Size + Hot.State] &= State.Expires;
  return values[copy];
}

// Changing the copies. Each function makes its changes with no call of a JavaScript function in between, so that a
// stack overflow cannot stop it halfway.

/** Adds a copy with no value and no stamp. makeRoom() must have returned true. */
export function addCopy(table: CopyTable, key: Key): Copy {
  const ownKey = typeof key === 'string' ? unshared(key) : key;
  if (cold.length === 0) cold = new Float64Array(MAX_COPIES * Cold.Size);
  const copy = keys.length;
  hot[copy * Hot.Size + Hot.Word] = -1;
  hot[copy * Hot.Size + Hot.State] = State.Idle;
  cold[copy * Cold.Size + Cold.Serial] = cold[copy * Cold.Size + Cold.HeapBytes] = 0;
  values.push(undefined);
  keys.push(ownKey);
  owners.push(table);
  if (table.copies.set(ownKey, copy).size === 1) {
    totalBytes += TABLE_BYTES;
    tables.set(table.identity, table);
  }
  return copy;
}

/** Gives the copy another value, and removes its stamp. Call enforceBounds() afterwards. */
export function setValue(copy: Copy, value: unknown, serial: number, valueBytes: number): void {
  const key = keys[copy];
  const heapBytes = COPY_BYTES + (typeof key === 'string' ? 2 * key.length : 0) + valueBytes;
  hot[copy * Hot.Size + Hot.Word] = -1;
  values[copy] = value;
  cold[copy * Cold.Size + Cold.Serial] = serial;
  totalBytes += heapBytes - cold[copy * Cold.Size + Cold.HeapBytes];
  cold[copy * Cold.Size + Cold.HeapBytes] = heapBytes;
}

export function setStamp(copy: Copy, { word, versionLow, versionHigh, deadline, ttlStart }: Stamp): void {
  const at = copy * Hot.Size;
  hot[at + Hot.Word] = word < 0 ? -1 : 2 * word;
  hot[at + Hot.VersionLow] = versionLow;
  hot[at + Hot.VersionHigh] = versionHigh;
  hot[at + Hot.State] = (hot[at + Hot.State] & ~State.Expires) | (deadline === Infinity ? 0 : State.Expires);
  cold[copy * Cold.Size + Cold.Deadline] = deadline;
  cold[copy * Cold.Size + Cold.TtlStart] = ttlStart;
}

export function dropCopy(copy: Copy): void {
  const table = owners[copy];
  const last = keys.length - 1;
  table.copies.delete(keys[copy]);
  totalBytes -= cold[copy * Cold.Size + Cold.HeapBytes];
  if (copy !== last) {
    for (let at = 0; at < Hot.Size; at++) hot[copy * Hot.Size + at] = hot[last * Hot.Size + at];
    for (let at = 0; at < Cold.Size; at++) cold[copy * Cold.Size + at] = cold[last * Cold.Size + at];
    values[copy] = values[last];
    keys[copy] = keys[last];
    owners[copy] = owners[last];
    owners[copy].copies.set(keys[copy], copy);
  }
  values.pop();
  keys.pop();
  owners.pop();
  if (table.copies.size !== 0) return;
  totalBytes -= TABLE_BYTES;
  if (tables.get(table.identity) === table) tables.delete(table.identity);
}

/**
 * Returns an equal string that keeps no other string alive. The caller's may be a slice, which keeps the whole of
 * its source. V8 interns the name of a property, which copies a slice. It also points the caller's string at the
 * interned one, so a later search with that same string need not compare characters.
 */
function unshared(key: string): string {
  const holder = Object.create(null) as Record<string, true>;
  holder[key] = true;
  return Object.keys(holder)[0];
}

// Keeping within the bounds.

function advanceHand(): Copy {
  return (hand = hand + 1 < keys.length ? hand + 1 : 0);
}

/** Adds one to the copy's idle count, and returns the count as it was. */
function age(copy: Copy): number {
  return Math.floor((hot[copy * Hot.Size + Hot.State] += State.Idle) / State.Idle) - 1;
}

/**
 * Whether `table` may add a copy, which may take the place of one other. A copy whose entry has changed always gives
 * way. One that has not been read lately gives way if `displaces` is 'any', or if it is 'others' and the copy is in
 * another table.
 */
export function makeRoom(table: CopyTable, displaces: 'any' | 'others' | 'none'): boolean {
  if (keys.length < MAX_COPIES && totalBytes <= FULL_BYTES) return true;
  const victim = advanceHand();
  if (!hasStamp(victim) || isCurrent(victim)) {
    if (displaces === 'none' || (displaces === 'others' && owners[victim] === table)) return false;
    if (age(victim) === 0) return false;
  }
  dropCopy(victim);
  return true;
}

/** Drops copies until their bytes are within the bound, and schedules a sweep. That can run async hooks. */
export function enforceBounds(): void {
  while (totalBytes > MAX_BYTES) {
    const victim = advanceHand();
    if (age(victim) !== 0) dropCopy(victim);
  }
  scheduleSweep();
}

/** Does nothing if a sweep is scheduled already. */
function scheduleSweep(): void {
  startSweepAlarm?.();
  startSweepAlarm = undefined;
}

/**
 * An alarm keeps the async context in which it was set, and each sweep passes its own on to the next. If a read
 * set the alarm, the AsyncLocalStorage stores of its request would live for as long as the thread has copies. So
 * a read only resolves this promise, whose callback runs in the context that loaded the library.
 */
function prepareSweep(): void {
  void new Promise<void>((resolve) => (startSweepAlarm = resolve)).then(() =>
    alarmAt(now() + SWEEP_INTERVAL_MS, sweep),
  );
}

function sweep(): void {
  for (let copy = keys.length - 1; copy >= 0; copy--) {
    if (!isCurrent(copy) || age(copy) >= MAX_IDLE_SWEEPS) dropCopy(copy);
  }
  prepareSweep();
  if (keys.length !== 0) scheduleSweep();
}

prepareSweep();
