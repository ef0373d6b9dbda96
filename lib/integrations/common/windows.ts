// Counts hits in fixed windows of time, for both rate-limit stores.
//
// A key's count and the start of its window are one map entry, which each call replaces in one atomic update.
// So every hit gets a count of its own, together with the window that the count belongs to, and a thread that
// is terminated has either counted its hit or not. Windows are timed by the date, as the hosts time them. The
// entry's ttl only frees its memory.
//
// Limiters that share a map count apart, each under a prefix of its own. A prefix depends only on the limiter's
// settings, so that every thread, and the process that restores a saved map, arrives at the same keys.
//
// save() writes these keys and entries to its file, so every later release must read them: see docs/file-format.md.
import type { AtomicMap } from '../../index';
import { boundedKey } from './keys';
import { checkStoreOptions, invalidArgument, openMap } from './options';

export interface RateLimitStoreOptions {
  /** Every thread that makes a store with this name shares its counts. Give each limiter its own. */
  name: string;
  /** How many clients are counted at once. Default 100,000. Past that, the least active are forgotten. */
  maxEntries?: number | undefined;
}

const DEFAULT_MAX_ENTRIES = 100_000;

interface Window {
  readonly hits: number;
  /** As Date.now() gave it. */
  readonly start: number;
}

/** The state of a window that has not ended. */
export interface Count {
  readonly hits: number;
  /** When the window ends, in the time of Date.now(). */
  readonly end: number;
  readonly msLeft: number;
}

/**
 * A window as the map holds it. A map updates a number several times as fast as an object, so a window that
 * fits is packed into the bits of a double:
 *
 *     bits    meaning
 *     62-63   0, so the double is never NaN or negative
 *     42-61   hits, below 2^20
 *     0-41    start, which fits until the year 2109
 */
type Entry = number | Window;

const bits = new DataView(new ArrayBuffer(8));

function pack(hits: number, start: number): Entry {
  if (hits >= 2 ** 20 || !Number.isInteger(start) || start < 0 || start >= 2 ** 42) return { hits, start };
  bits.setUint32(0, (hits << 10) | (start / 2 ** 32));
  bits.setUint32(4, start % 2 ** 32);
  return bits.getFloat64(0);
}

function unpack(entry: Entry): Window {
  if (typeof entry !== 'number') return entry;
  bits.setFloat64(0, entry);
  const high = bits.getUint32(0);
  return { hits: high >>> 10, start: (high & 0x3ff) * 2 ** 32 + bits.getUint32(4) };
}

/** The entry's window, unless that has ended. */
function openWindow(entry: Entry | undefined, windowMs: number, now: number): Window | undefined {
  if (entry === undefined) return undefined;
  const window = unpack(entry);
  return now < window.start + windowMs ? window : undefined;
}

function countOf({ hits, start }: Window, windowMs: number, now: number): Count {
  // Another thread may have started the window after this one read the time.
  return { hits, end: start + windowMs, msLeft: windowMs - Math.max(now - start, 0) };
}

/** The options of a write whose entry lasts until its window ends. */
function untilEnd(windowMs: number, now: number) {
  return { ttl: (entry: Entry) => Math.max(unpack(entry).start + windowMs - now, 1) };
}

/** The length of a window, given as a number or as a numeric string such as `process.env` holds. */
export function checkedWindow(given: unknown, name: string): number {
  const windowMs = typeof given === 'string' && given.trim() !== '' ? Number(given) : given;
  if (typeof windowMs === 'number' && Number.isFinite(windowMs) && windowMs >= 0) return windowMs;
  throw invalidArgument(name, 'a finite number of milliseconds', given);
}

/** A key that is not a string, as an application's `keyGenerator` may return, is converted to one. */
function mapKey(prefix: string, key: unknown): string {
  return prefix + boundedKey(String(key));
}

export class WindowCounts {
  readonly map: AtomicMap<string, Entry>;

  constructor(entryPoint: string, options: RateLimitStoreOptions) {
    checkStoreOptions(options, ['maxEntries']);
    const { name, maxEntries = DEFAULT_MAX_ENTRIES } = options;
    this.map = openMap(entryPoint, name, { maxEntries });
  }

  /** `undefined` if the key has no window, or its window has ended. */
  read(prefix: string, key: string, windowMs: number): Count | undefined {
    const now = Date.now();
    const window = openWindow(this.map.get(mapKey(prefix, key)), windowMs, now);
    return window && countOf(window, windowMs, now);
  }

  /** Counts a hit. One that takes the count above `restartAbove` keeps the count and starts the window again. */
  hit(prefix: string, key: string, windowMs: number, restartAbove = Infinity): Count {
    const now = Date.now();
    const counted = (entry: Entry | undefined): Entry => {
      const { hits, start } = openWindow(entry, windowMs, now) ?? { hits: 0, start: now };
      return pack(hits + 1, hits + 1 > restartAbove ? Math.max(now, start) : start);
    };
    const entry = this.map.update(mapKey(prefix, key), counted, untilEnd(windowMs, now)) as Entry;
    return countOf(unpack(entry), windowMs, now);
  }

  /** Takes a hit back. It never makes a count negative, and never starts a window. */
  refund(prefix: string, key: string, windowMs: number): Count | undefined {
    const now = Date.now();
    const refunded = (entry: Entry | undefined): Entry | undefined => {
      const window = openWindow(entry, windowMs, now);
      return window && window.hits > 0 ? pack(window.hits - 1, window.start) : entry;
    };
    const entry = this.map.update(mapKey(prefix, key), refunded, untilEnd(windowMs, now));
    const window = openWindow(entry, windowMs, now);
    return window && countOf(window, windowMs, now);
  }

  delete(prefix: string, key: string): void {
    this.map.delete(mapKey(prefix, key));
  }
}
