// Typed calls to native/binding/map.
//
// A `ttl` is in milliseconds, and 0 selects the map's default. A function that stores a value takes the
// resource and not its handle, because encoding the value runs getters, which may dispose of the map.
import {
  call,
  callFor,
  confirm,
  type Operation,
  operationsOf,
  registers,
  type ValueOperation,
} from '../../runtime/addon';
import { CellError } from '../../runtime/errors';
import { outOfLine } from '../../runtime/out-of-line';
import { Form, Kind, Register } from '../../runtime/protocol';
import type { NativeResource } from '../../runtime/resource';
import { WorkingCopy } from '../../transport/working-copy';
import {
  create,
  currentReceiveBuffer,
  receiveEntry,
  receivePrivate,
  sharedHasMutableParts,
  stage,
  transact,
} from '../../transport/transport';
import type { Key } from '../../types';
import { type Attempt, lastAttempt } from '../load/operations';
import { stageKey } from '../table/operations';
import type { Settings } from './options';

const raw = operationsOf<{
  mapOptions: () => number[];
  mapSize: Operation;
  mapStats: () => number[];
  mapClear: Operation;
  mapDeletePrefix: Operation;

  mapGet: ValueOperation;
  mapGetAndCheckAge: ValueOperation;
  mapPeek: ValueOperation;
  mapCopy: ValueOperation;
  mapTimeLeft: Operation;
  mapKeys: () => Key[];

  mapReadForCopy: ValueOperation;
  mapNow: Operation;
  mapHitCounter: Operation;
  mapHitCounters: () => ArrayBuffer;
  mapVersionWords: () => ArrayBuffer;

  mapSet: ValueOperation & Operation;
  mapTrySet: ValueOperation;
  mapAdd: Operation;
  mapTouch: Operation;
  mapDelete: Operation;
  mapTake: ValueOperation;
  mapReplace: ValueOperation;
  mapReplaceAndRestartTtl: ValueOperation;

  mapGetOrLoad: ValueOperation;
  mapStartRefresh: ValueOperation;
}>();
const { mapAdd, mapGet, mapGetAndCheckAge, mapNow, mapReadForCopy, mapSet } = raw;

// The whole map.

export function createMap({ maxEntries, maxBytes, ttl }: Settings): NativeResource {
  const zeroIfUnbounded = (bound: number) => (bound === Infinity ? 0 : bound);
  registers[Register.Third] = zeroIfUnbounded(maxBytes);
  return create(Kind.AtomicMap, ttl, stage, zeroIfUnbounded(maxEntries));
}

export function settings(handle: number): Settings {
  const [maxEntries, maxBytes, ttl] = callFor(raw.mapOptions, handle);
  return { maxEntries, maxBytes, ttl };
}

export function size(handle: number): number {
  return call(raw.mapSize, handle);
}

export function stats(handle: number) {
  const [size, bytes, hits, misses, evictions, expirations, loads, loadFailures] = callFor(
    raw.mapStats,
    handle,
  );
  return { size, bytes, hits, misses, evictions, expirations, loads, loadFailures };
}

export function clear(handle: number): void {
  call(raw.mapClear, handle);
}

/** Returns how many entries it removed. */
export function deletePrefix(handle: number, prefix: string): number {
  stageKey(prefix);
  return call(raw.mapDeletePrefix, handle);
}

/** The next batch of keys, some of which may have expired. A cursor of 0 is both the start and the end. */
export function keysFrom(handle: number, cursor: number): { keys: Key[]; nextCursor: number } {
  const keys = callFor(raw.mapKeys, handle, cursor);
  return { keys, nextCursor: registers[Register.Result] };
}

export { receiveEntry };

// Reading an entry. The value of an absent key is `undefined`.

/** The key's frozen value. It counts as a hit or a miss. */
export function getEntry(handle: number, key: Key): unknown {
  stageKey(key);
  registers[Register.Target] = handle;
  const returned = mapGet(currentReceiveBuffer());
  confirm();
  return receiveFound(handle, key, returned);
}

/** The other result of getEntryAndCheckAge(). The object is reused, so read it straight after that call. */
export const checked = { mayBeOld: false };

/** As getEntry(), and also sets `checked`. startRefresh() decides for certain. */
export function getEntryAndCheckAge(handle: number, key: Key, refreshAfter: number): unknown {
  stageKey(key);
  registers[Register.Target] = handle;
  registers[Register.First] = refreshAfter;
  const returned = mapGetAndCheckAge(currentReceiveBuffer());
  confirm();
  const mayBeOld = registers[Register.Result] !== 0;
  const value = receiveFound(handle, key, returned);
  checked.mayBeOld = mayBeOld;
  return value;
}

function receiveFound(handle: number, key: Key, returned: unknown): unknown {
  const form = registers[Register.OutForm] as Form;
  if (form === Form.Number) return registers[Register.OutNumber];
  if (form === Form.Returned || form === Form.Undefined) return returned;
  // The lookup has been counted, so a value that needs a larger receive buffer is fetched by a peek.
  return form === Form.NoRoom ? peekOutOfLine(handle, key) : receiveEntry();
}

/** The key's frozen value. It counts as neither a hit nor a miss. */
export function peekEntry(handle: number, key: Key): unknown {
  stageKey(key);
  transact(raw.mapPeek, handle);
  return receiveEntry();
}

const peekOutOfLine = outOfLine(peekEntry);

/** A mutable copy of the key's value. The handles inside the copy are added to `nested`. */
export function copyEntry(handle: number, key: Key, nested: Disposable[]): unknown {
  stageKey(key);
  transact(raw.mapCopy, handle);
  return receivePrivate(nested);
}

/** Milliseconds until the entry expires, or 0 if the key is absent. */
export function timeLeft(handle: number, key: Key): number {
  stageKey(key);
  return call(raw.mapTimeLeft, handle);
}

// Reading for a local copy: see local-cache.ts.

/** What readForCopy() returns if the entry has the value that the caller has already. */
export const UNCHANGED = Symbol('unchanged');

/** What says whether a local copy is current: see Store::Read::Stamp in native/core/map/read.h. */
export interface Stamp {
  /** The index of the entry's version word. If it is -1, there is no stamp, and the rest is meaningless. */
  word: number;
  versionLow: number;
  versionHigh: number;
  deadline: number;
  /** Infinity if the entry has no known age. */
  ttlStart: number;
}

/** The other results of readForCopy(). The object is reused, so read it straight after that call. */
export const found = {
  mayBeOld: false,
  /** Whether the thread may keep the value. If not, the rest is meaningless. */
  mayKeep: false,
  /** 0 for a number. */
  serial: 0,
  encodedSize: 0,
  /** The bytes of the value's long strings, which are not in its encoding. */
  attachedSize: 0,
  // Its Stamp.
  word: -1,
  versionLow: 0,
  versionHigh: 0,
  deadline: Infinity,
  ttlStart: Infinity,
};

/** The key's frozen value, or UNCHANGED if its serial is `knownSerial`. Sets `found`. `refreshAfter` may be 0. */
export function readForCopy(
  handle: number,
  key: Key,
  knownSerial: number,
  counts: boolean,
  refreshAfter: number,
): unknown {
  stageKey(key);
  registers[Register.Target] = handle;
  registers[Register.First] = knownSerial;
  registers[Register.Second] = counts ? 1 : 0;
  registers[Register.Third] = refreshAfter;
  const returned = mapReadForCopy(currentReceiveBuffer());
  confirm();
  const form = registers[Register.OutForm] as Form;
  const mayBeOld = registers[Register.Result] !== 0;
  const mayKeep = registers[Register.Extra] !== 0 && form !== Form.NoRoom && !sharedHasMutableParts();
  const serial = registers[Register.OutSerial];
  const value = form === Form.Unread ? UNCHANGED : receiveFound(handle, key, returned);
  found.mayBeOld = mayBeOld;
  found.mayKeep = mayKeep;
  // A value that may be kept has no handles, so decoding it has run no async hook, and no other readForCopy().
  found.serial = serial;
  found.encodedSize = registers[Register.CopyEncodedSize] | 0;
  found.attachedSize = registers[Register.CopyAttachedSize] | 0;
  found.word = registers[Register.CopyWord] | 0;
  found.versionLow = registers[Register.CopyVersionLow] | 0;
  found.versionHigh = registers[Register.CopyVersionHigh] | 0;
  found.deadline = registers[Register.CopyDeadline];
  found.ttlStart = registers[Register.CopyTtlStart];
  return value;
}

/** The time on the map's clock. */
export function mapTime(handle: number): number {
  registers[Register.Target] = handle;
  mapNow();
  confirm();
  return registers[Register.Result];
}

/** The index of this thread's counter for the map, in the native pool of hit counters. */
export function hitCounterIndex(handle: number): number {
  return call(raw.mapHitCounter, handle) | 0;
}

/** A view of the chunk of that pool that contains the counter at `index`. */
export function hitCounterChunk(index: number): ArrayBuffer {
  return callFor(raw.mapHitCounters, 0, index);
}

/** A view of the version words of all maps. */
export function versionWords(): ArrayBuffer {
  return callFor(raw.mapVersionWords, 0);
}

// Writing an entry.

function stageEntry(key: Key, value: unknown): void {
  if (value === undefined) {
    throw new CellError(
      'ERR_CELL_INVALID_ARGUMENT',
      'value is undefined, which means absent here. Store null, or call delete().',
    );
  }
  stage(value);
  stageKey(key);
}

export function setEntry(resource: NativeResource, key: Key, value: unknown, ttl: number): void {
  stageEntry(key, value);
  if (typeof value === 'number') {
    registers[Register.Target] = resource.live();
    registers[Register.First] = ttl;
    mapSet();
    confirm();
  } else {
    transact(mapSet, resource.live(), ttl);
  }
}

/** Returns false, and stores nothing, if the key is present. */
export function setIfAbsent(resource: NativeResource, key: Key, value: unknown, ttl: number): boolean {
  stageEntry(key, value);
  return transact(raw.mapTrySet, resource.live(), ttl) !== 0;
}

/** Returns the sum. `ttl` applies only if the key was absent. */
export function addToEntry(resource: NativeResource, key: Key, delta: number, ttl: number): number {
  stageKey(key);
  registers[Register.Target] = resource.live();
  registers[Register.First] = ttl;
  registers[Register.Second] = delta;
  mapAdd();
  confirm();
  return registers[Register.Result];
}

/** Restarts the entry's ttl, and here 0 selects the entry's own. Returns false if the key is absent. */
export function touchEntry(resource: NativeResource, key: Key, ttl: number): boolean {
  stageKey(key);
  return call(raw.mapTouch, resource.live(), ttl) !== 0;
}

/** Returns false if the key was absent. */
export function deleteEntry(resource: NativeResource, key: Key): boolean {
  stageKey(key);
  return call(raw.mapDelete, resource.live()) !== 0;
}

/** Removes the entry, and returns a mutable copy of its value. */
export function takeEntry(resource: NativeResource, key: Key): unknown {
  stageKey(key);
  transact(raw.mapTake, resource.live());
  return receivePrivate();
}

// The steps of update().

/** The other results of peekForUpdate(). The object is reused, so read it straight after that call. */
export const peeked = { serial: 0, hasMutableParts: false };

/** As peekEntry(), and also sets `peeked`. */
export function peekForUpdate(resource: NativeResource, key: Key): unknown {
  stageKey(key);
  transact(raw.mapPeek, resource.live());
  const serial = registers[Register.OutSerial];
  const mutable = sharedHasMutableParts();
  // Decoding can run async hooks, which may update another entry, so `peeked` is set afterwards.
  const value = receiveEntry();
  peeked.serial = serial;
  peeked.hasMutableParts = mutable;
  return value;
}

/** A newly decoded copy of the key's value, with its serial. `undefined` unless the value is an encoded one. */
export function copyForUpdate(
  handle: number,
  key: Key,
): { workingCopy: WorkingCopy; serial: number } | undefined {
  stageKey(key);
  transact(raw.mapCopy, handle);
  const serial = registers[Register.OutSerial];
  const workingCopy = WorkingCopy.receive(serial);
  return workingCopy && { workingCopy, serial };
}

/** What replaceWithStaged() returns if another write came first. */
export const CONFLICT = Symbol('conflict');

/**
 * Stores the staged value if the key still holds `expected`, and returns a frozen copy of what it stored.
 * A staged `undefined` deletes the key. Numbers are compared by value, and encoded values by serial.
 */
export function replaceWithStaged(
  resource: NativeResource,
  key: Key,
  expected: unknown,
  expectedSerial: number,
  ttl: number,
  restartsTtl: boolean,
): unknown {
  stageKey(key);
  const isNumber = typeof expected === 'number';
  registers[Register.Third] = isNumber ? Form.Number : expected === undefined ? Form.Undefined : Form.Encoded;
  const replace = restartsTtl ? raw.mapReplaceAndRestartTtl : raw.mapReplace;
  const replaced = transact(replace, resource.live(), ttl, isNumber ? expected : expectedSerial) !== 0;
  return replaced ? receiveEntry() : CONFLICT;
}

// Starting a load. ../load/operations.ts has the steps that follow.

/** `loadTimeout` is that of a fetch, or 0 for a getOrInit. With no ticket, receiveEntry() gives the value. */
export function getOrLoad(handle: number, key: Key, loadTimeout: number): Attempt {
  stageKey(key);
  transact(raw.mapGetOrLoad, handle, loadTimeout);
  return lastAttempt();
}

/** The loader's ticket, or 0 if no refresh is due. With a ticket, receiveEntry() gives the current value. */
export function startRefresh(handle: number, key: Key, refreshAfter: number, loadTimeout: number): number {
  stageKey(key);
  transact(raw.mapStartRefresh, handle, loadTimeout, refreshAfter);
  return registers[Register.Extra];
}
