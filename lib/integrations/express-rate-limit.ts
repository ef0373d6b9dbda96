// atomic-cells/express-rate-limit: a store for express-rate-limit whose counts all threads share.
import type { ClientRateLimitInfo, Options, Store } from 'express-rate-limit';
import type { AtomicMap } from '../index';
import { checkedWindow, type Count, type RateLimitStoreOptions, WindowCounts } from './common/windows';

export type { RateLimitStoreOptions };

/** A length of window, and the prefix of the keys that are counted in windows of that length. */
interface Limiter {
  readonly windowMs: number;
  readonly keyPrefix: string;
}

function limiterOf(windowMs: number): Limiter {
  return { windowMs, keyPrefix: `${windowMs}:` };
}

/** The host's default, for a program that calls increment() itself and never calls init(). */
const DEFAULT_LIMITER = limiterOf(60_000);

function infoOf({ hits, end }: Count): ClientRateLimitInfo {
  return { totalHits: hits, resetTime: new Date(end) };
}

/**
 * A store for express-rate-limit. Its limit is exact over all threads. Stores share their counts if they have the
 * same name and the same `windowMs`. A key that is not a string, as a `keyGenerator` may return, is converted to one.
 *
 * @example
 * app.use(rateLimit({ store: new RateLimitStore({ name: 'api' }), windowMs: 60_000, limit: 100 }));
 */
export class RateLimitStore implements Store {
  /** False, since stores with the same name share their counts. */
  readonly localKeys: boolean = false;
  /** Tells the host's check for double counting that stores with different names or windows count apart. */
  prefix: string;

  readonly #name: string;
  readonly #counts: WindowCounts;
  /** The outcome of the last init(), or `undefined` before the first. */
  #limiter: Limiter | { error: unknown } | undefined;
  #hasWarned = false;

  constructor(options: RateLimitStoreOptions) {
    this.#counts = new WindowCounts('express-rate-limit', options);
    this.#name = JSON.stringify(options.name);
    this.prefix = `${this.#name}:`;
  }

  /** The counts of every store with this name, for save(), restore() and stats(). Its entries are private. */
  get map(): AtomicMap {
    return this.#counts.map;
  }

  /** The host only logs what this throws, so after a failure the other methods reject with the same error. */
  init(options: Pick<Options, 'windowMs'> | { windowMs: string }): void {
    try {
      this.#limiter = limiterOf(checkedWindow(options.windowMs, 'windowMs'));
      this.prefix = `${this.#name}:${this.#limiter.keyPrefix}`;
    } catch (error) {
      this.#limiter = { error };
      throw error;
    }
  }

  async get(key: string): Promise<ClientRateLimitInfo | undefined> {
    for (const { keyPrefix, windowMs } of this.#limiters()) {
      const count = this.#counts.read(keyPrefix, key, windowMs);
      if (count) return infoOf(count);
    }
    return undefined;
  }

  async increment(key: string): Promise<ClientRateLimitInfo> {
    const { keyPrefix, windowMs } = this.#ownLimiter() ?? this.#defaultLimiter();
    return infoOf(this.#counts.hit(keyPrefix, key, windowMs));
  }

  /** Does nothing if the client's window has ended. */
  async decrement(key: string): Promise<void> {
    for (const { keyPrefix, windowMs } of this.#limiters()) this.#counts.refund(keyPrefix, key, windowMs);
  }

  async resetKey(key: string): Promise<void> {
    for (const { keyPrefix } of this.#limiters()) this.#counts.delete(keyPrefix, key);
  }

  /** For all threads. */
  async resetAll(): Promise<void> {
    this.map.deletePrefix(this.#ownLimiter()?.keyPrefix ?? '');
  }

  /** The store has no timer or connection to stop. It keeps the counts, which other threads still use. */
  shutdown(): void {}

  #ownLimiter(): Limiter | undefined {
    if (this.#limiter !== undefined && 'error' in this.#limiter) throw this.#limiter.error;
    return this.#limiter;
  }

  /**
   * The limiters that a read or a reset acts on. A store that no host uses, such as one in an administrator's
   * route, has no window of its own. It scans the map for every window in use, and gives the longest first.
   */
  #limiters(): Limiter[] {
    const own = this.#ownLimiter();
    if (own !== undefined) return [own];
    const windows = new Set<number>();
    for (const key of this.map.keys()) windows.add(Number.parseFloat(key));
    return [...windows].sort((a, b) => b - a).map(limiterOf);
  }

  #defaultLimiter(): Limiter {
    if (!this.#hasWarned) {
      this.#hasWarned = true;
      process.emitWarning(
        `The RateLimitStore ${this.#name} was given no window, so it counts in express-rate-limit's default of ` +
          '60 s. Pass the store to rateLimit(), or call its init({ windowMs }).',
        { code: 'ATOMIC_CELLS_NO_WINDOW' },
      );
    }
    return DEFAULT_LIMITER;
  }
}
