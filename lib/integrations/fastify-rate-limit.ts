// atomic-cells/fastify-rate-limit: a store for @fastify/rate-limit whose counts all threads share.
//
// The host makes one store object for each limiter: with `new` for the plugin, and with child() for each route
// that has its own limit and for each call of rateLimit() or createRateLimit() with options. All of them keep
// their counts in one map, each under a prefix of its own. The host gives limiters no names, so the prefix is
// derived from what every thread knows alike: see Scope.
import type { FastifyRateLimitStore, FastifyRateLimitStoreCtor } from '@fastify/rate-limit';
import type { AtomicMap } from '../index';
import { digest } from './common/keys';
import { checkedWindow, type Count, type RateLimitStoreOptions, WindowCounts } from './common/windows';

export type { RateLimitStoreOptions };

/** What the host passes to the constructor and to child(). Its own declarations leave these out. */
interface LimiterOptions {
  continueExceeding?: boolean | undefined;
  exponentialBackoff?: boolean | undefined;
  max?: unknown;
  timeWindow?: unknown;
  routeInfo?:
    | { method?: string | string[] | undefined; url?: string | undefined; constraints?: object | undefined }
    | undefined;
}

type Callback = Parameters<FastifyRateLimitStore['incr']>[1];

/** 72 bits of a hash. The application chooses what is hashed, so no client can search for a collision. */
const PREFIX_LENGTH = 12;

/**
 * Identifies a limiter in the same way in every thread. A route's limiter is known by its route and `timeWindow`,
 * and any other by its `max` and `timeWindow`. Limiters that are still alike are told apart by the order of their
 * creation.
 */
class Scope {
  readonly #childrenByDescription = new Map<string, number>();

  constructor(readonly prefix: string) {}

  child({ routeInfo = {}, max, timeWindow }: LimiterOptions): Scope {
    const { method, url, constraints } = routeInfo;
    const description = JSON.stringify(
      url === undefined ? [max, timeWindow] : [method, url, constraints, timeWindow],
    );
    const ordinal = this.#childrenByDescription.get(description) ?? 0;
    this.#childrenByDescription.set(description, ordinal + 1);
    return new Scope(digest(`${this.prefix}${description}${ordinal}`).slice(0, PREFIX_LENGTH));
  }
}

/**
 * Calls back once, with what `action` returns or throws. The host checks a `timeWindow` that is a constant, but
 * passes on whatever one that is a function returns.
 */
function answer(
  callback: Callback,
  timeWindow: unknown,
  action: (windowMs: number) => Count | undefined,
): void {
  let count;
  try {
    count = action(checkedWindow(timeWindow, 'timeWindow'));
  } catch (error) {
    return callback(error as Error);
  }
  callback(null, { current: count?.hits ?? 0, ttl: count?.msLeft ?? 0 });
}

class Limiter implements Required<FastifyRateLimitStore> {
  readonly #counts: WindowCounts;
  readonly #scope: Scope;
  readonly #continueExceeding: boolean;
  readonly #exponentialBackoff: boolean;

  constructor(counts: WindowCounts, parent: Scope, options: LimiterOptions) {
    this.#counts = counts;
    this.#scope = parent.child(options);
    this.#continueExceeding = Boolean(options.continueExceeding);
    this.#exponentialBackoff = Boolean(options.exponentialBackoff);
  }

  incr(key: string, callback: Callback, timeWindow: number, max: number): void {
    answer(callback, timeWindow, (windowMs) => {
      const restartAbove = this.#continueExceeding || this.#exponentialBackoff ? max : Infinity;
      const count = this.#counts.hit(this.#scope.prefix, key, windowMs, restartAbove);
      if (this.#continueExceeding || count.hits <= restartAbove) return count;
      // As in the host's own store, a backoff lengthens the wait that the client is told, and not the window.
      const backoff = windowMs * 2 ** (count.hits - max - 1);
      return { ...count, msLeft: Math.min(backoff, Number.MAX_SAFE_INTEGER) };
    });
  }

  read(key: string, callback: Callback, timeWindow: number): void {
    answer(callback, timeWindow, (windowMs) => this.#counts.read(this.#scope.prefix, key, windowMs));
  }

  decr(key: string, callback: Callback, timeWindow: number): void {
    answer(callback, timeWindow, (windowMs) => this.#counts.refund(this.#scope.prefix, key, windowMs));
  }

  child(options: object): FastifyRateLimitStore {
    return new Limiter(this.#counts, this.#scope, options);
  }
}

/**
 * The class to give `@fastify/rate-limit` as its `store`. Each limit is exact over all threads, and `maxEntries`
 * bounds the counts of all routes together. Call this once for each Fastify instance.
 *
 * @example
 * await app.register(rateLimit, { store: rateLimitStore({ name: 'api' }), max: 100, timeWindow: 60_000 });
 */
export function rateLimitStore(options: RateLimitStoreOptions): FastifyRateLimitStoreCtor & {
  /** The counts of every store with this name, for save(), restore() and stats(). Its entries are private. */
  readonly map: AtomicMap;
} {
  const counts = new WindowCounts('fastify-rate-limit', options);
  const root = new Scope('');
  return class RateLimitStore extends Limiter {
    static get map(): AtomicMap {
      return counts.map;
    }

    constructor(pluginOptions: LimiterOptions = {}) {
      super(counts, root, pluginOptions);
    }
  };
}
