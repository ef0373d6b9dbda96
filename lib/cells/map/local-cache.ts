// The read path of a map. It answers from this thread's local copy of the entry, while that copy is current.
// A copy's stamp is what shows that: the version that the entry's word held when the copy was made, and the entry's
// deadline. A copy has no stamp if a writer was at work, or if a bounded map has seen too few reads of the entry.
//
// Invariants:
// - A copy's value is returned only if its version word is unchanged and its deadline has not passed, or if the
//   addon has just found the same serial in the map. So no read is stale: see native/core/map/local_copies.h.
// - A copy's stamp and value come from one native call. The stamp is removed before the value changes, and is set
//   afterwards, so a stack overflow in between leaves a copy that is merely not current.
// - Each read that counts is counted once: by the addon, or here in a counter that the addon can read.
// - A value with mutable parts or handles is never kept.
//
// A search of the table that fails is wasted time. So each map has a credit, which a hit raises by about the time
// that it saves, and a miss lowers. With no credit, only a sample of the reads search the table, which is enough to
// notice when the keys become hot.
import { outOfLine } from '../../runtime/out-of-line';
import { BYTES_PER_HIT_COUNTER, HIT_COUNTERS_PER_CHUNK } from '../../runtime/protocol';
import type { NativeResource } from '../../runtime/resource';
import type { Key } from '../../types';
import { estimateHeapSize } from '../../values/traverse';
import * as local from './local-copies';
import type { Copy, CopyTable } from './local-copies';
import {
  checked,
  found,
  getEntry,
  getEntryAndCheckAge,
  hitCounterChunk,
  hitCounterIndex,
  mapTime,
  peekEntry,
  readForCopy,
  UNCHANGED,
} from './operations';

/** In units of the time that one failed search wastes. */
const enum Credit {
  Miss = 1,
  /** What a hit saves. An object would have had to be decoded. */
  PrimitiveHit = Miss,
  ObjectHit = 8,
  /** The cost of estimating an object's size. */
  KeptObject = 4,
  /** A new map starts here, so that the reads which fill its table do not switch the table off. */
  Most = 65_536,
  Least = -128,
}

/** With no credit, one read in this many searches the table. */
const SAMPLE_ONE_IN = 32;
/**
 * Once the thread's copies are at their bound, one read in this many may displace a copy. So a key that is read
 * often soon gets in, while a pass over a large map neither evicts such keys nor fills the old generation.
 */
const ADMIT_ONE_IN = 64;
/** But a map's first misses may all displace other maps' copies, since the thread may have moved on from those. */
const EAGER_MISSES = 65_536;

/** V8 hashes a very long string by its length alone, so such keys would all collide. */
const MAX_KEY_LENGTH = 2048;
/** The addon copies and hashes a key of up to this length about as quickly as V8 does. */
const SHORT_KEY_LENGTH = 16;

let random = 1;

/** True at random, once in `count` calls. `count` must be a power of two, and at most 256. */
function oneIn(count: number): boolean {
  random = (Math.imul(random, 1664525) + 1013904223) | 0;
  return ((random >>> 24) & (count - 1)) === 0;
}

/** An external ArrayBuffer is slow to create, so each of these covers the counters of many maps. */
const counterChunks: (Float64Array | undefined)[] = [];

// The slow path. It needs the class's private members, so the class's static block assigns it.
let miss: (
  cache: LocalCache,
  handle: number,
  key: Key,
  copy: Copy | undefined,
  refreshAfter: number,
) => unknown;
const missOutOfLine = outOfLine<typeof miss>((cache, handle, key, copy, refreshAfter) =>
  miss(cache, handle, key, copy, refreshAfter),
);

/** Each method takes a live handle to the map, which also keeps the map's hit counter from being reused. */
export class LocalCache implements CopyTable {
  readonly copies = new Map<Key, Copy>();
  readonly identity: number;
  #credit: number = Credit.Most;
  #eagerMisses = EAGER_MISSES;
  readonly #counters: Float64Array;
  readonly #counter: number;

  private constructor(resource: NativeResource) {
    this.identity = resource.identity();
    const index = hitCounterIndex(resource.live());
    const chunk = Math.floor(index / HIT_COUNTERS_PER_CHUNK);
    this.#counters = counterChunks[chunk] ??= new Float64Array(hitCounterChunk(index));
    this.#counter =
      (index % HIT_COUNTERS_PER_CHUNK) * (BYTES_PER_HIT_COUNTER / Float64Array.BYTES_PER_ELEMENT);
  }

  static {
    miss = (cache, handle, key, copy, refreshAfter) => cache.#lookUp(handle, key, copy, true, refreshAfter);
  }

  static of(resource: NativeResource): LocalCache {
    return (local.findTable(resource.identity()) as LocalCache | undefined) ?? new LocalCache(resource);
  }

  /** The key's frozen value. It counts as a hit or a miss. */
  get(handle: number, key: Key): unknown {
    if (this.#credit <= 0 && !oneIn(SAMPLE_ONE_IN)) return getEntry(handle, key);
    const copy = this.copies.get(key);
    if (copy !== undefined && local.isCurrent(copy)) {
      if (!local.expires(copy)) return this.#hit(copy);
      if (local.deadlineOf(copy) > mapTime(handle)) return this.#hitAfterClock(copy, key);
    }
    return missOutOfLine(this, handle, key, copy, 0);
  }

  /** As get(), and also sets `checked`. Only the addon decides that an entry may be old. */
  getAndCheckAge(handle: number, key: Key, refreshAfter: number): unknown {
    if (this.#credit <= 0 && !oneIn(SAMPLE_ONE_IN)) return getEntryAndCheckAge(handle, key, refreshAfter);
    const copy = this.copies.get(key);
    if (copy === undefined || !local.isYoungerThan(copy, handle, refreshAfter))
      return missOutOfLine(this, handle, key, copy, refreshAfter);
    checked.mayBeOld = false;
    return this.#hitAfterClock(copy, key);
  }

  /** The key's frozen value. It counts as neither a hit nor a miss, and a copy only saves the decoding. */
  peek(handle: number, key: Key): unknown {
    if (this.#credit <= 0 && !oneIn(SAMPLE_ONE_IN)) return peekEntry(handle, key);
    return this.#lookUp(handle, key, this.copies.get(key), false, 0);
  }

  #hit(copy: Copy): unknown {
    const value = local.use(copy);
    if (this.#credit < Credit.Most)
      this.#credit += typeof value === 'object' ? Credit.ObjectHit : Credit.PrimitiveHit;
    this.#counters[this.#counter]++;
    return value;
  }

  /**
   * A hit that has needed a call of the addon for the time. For a number under a short key, that and the search cost
   * more than the addon's own lookup, so the hit lowers the credit as a miss does.
   */
  #hitAfterClock(copy: Copy, key: Key): unknown {
    const value = this.#hit(copy);
    if (typeof value === 'number' && typeof key === 'string' && key.length <= SHORT_KEY_LENGTH) {
      this.#addCredit(-Credit.PrimitiveHit - Credit.Miss);
    }
    return value;
  }

  #addCredit(change: number): void {
    this.#credit = Math.min(Math.max(this.#credit + change, Credit.Least), Credit.Most);
  }

  /** Whether this key, which has no copy, may have one. It may drop another copy to make room. */
  #admits(key: Key): boolean {
    if (typeof key === 'string' && key.length > MAX_KEY_LENGTH) return false;
    const isEager = this.#eagerMisses > 0;
    if (isEager) this.#eagerMisses--;
    // With no credit, only a sample of the reads come here, so a larger share of them is chosen.
    const isChosen = oneIn(this.#credit > 0 ? ADMIT_ONE_IN : ADMIT_ONE_IN / SAMPLE_ONE_IN);
    return local.makeRoom(this, isChosen ? 'any' : isEager ? 'others' : 'none');
  }

  /** Reads the entry from the map, and brings `copy` up to date, or perhaps makes one. `refreshAfter` may be 0. */
  #lookUp(handle: number, key: Key, copy: Copy | undefined, counts: boolean, refreshAfter: number): unknown {
    if (copy === undefined && !this.#admits(key)) {
      this.#addCredit(-Credit.Miss);
      if (!counts) return peekEntry(handle, key);
      return refreshAfter === 0 ? getEntry(handle, key) : getEntryAndCheckAge(handle, key, refreshAfter);
    }
    const read = readForCopy(
      handle,
      key,
      copy === undefined ? 0 : local.serialOf(copy),
      counts,
      refreshAfter,
    );
    const { mayBeOld } = found;
    let value = read;
    if (!found.mayKeep) {
      this.#addCredit(-Credit.Miss);
      // Decoding such a value can run async hooks, whose reads may have renumbered the copy.
      const dead = copy === undefined ? undefined : this.copies.get(key);
      if (dead !== undefined) local.dropCopy(dead);
    } else if (copy !== undefined && read === UNCHANGED) {
      value = local.use(copy);
      this.#addCredit(typeof value === 'object' ? Credit.ObjectHit : 0);
      local.setStamp(copy, found);
    } else {
      this.#keep(key, copy, value);
    }
    checked.mayBeOld = mayBeOld;
    return value;
  }

  /** Keeps the value that readForCopy() has just returned. */
  #keep(key: Key, old: Copy | undefined, value: unknown): void {
    // A bounded map gives no stamp until an entry has been read several times. Those reads of an unchanged number
    // cost no credit, since hits will follow. An unchanged value of another type never comes here.
    const isWarming = old !== undefined && local.use(old) === value && !local.hasStamp(old);
    if (!isWarming) this.#addCredit(-Credit.Miss - (typeof value === 'object' ? Credit.KeptObject : 0));
    const valueBytes = estimateHeapSize(value, found.encodedSize) + found.attachedSize;
    const copy = old ?? local.addCopy(this, key);
    local.setValue(copy, value, found.serial, valueBytes);
    local.setStamp(copy, found);
    local.enforceBounds();
  }
}
