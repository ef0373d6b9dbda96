// Declares and checks the arguments of RedisMap and follow().
import type { RedisClientOptions } from 'redis';
import { AtomicMap, CellError, type FetchOptions } from '../../index';
import { invalidArgument } from '../common/options';

export interface ConnectionOptions {
  /** As node-redis's createClient takes them: url, TLS, credentials. */
  redis: RedisClientOptions;
  /** Errors that no call is waiting for. Default: a process warning, once for each outage. */
  onError?: ((error: Error) => void) | undefined;
}

export interface RedisMapOptions extends ConnectionOptions {
  /** A key is `prefix + key` in Redis. */
  prefix: string;
  /** Bounds the number of this process's copies. */
  maxEntries?: number | undefined;
  /** Bounds their memory. With neither bound, it is 64 MiB. */
  maxBytes?: number | undefined;
  /** A read sees every change that is older than this many milliseconds. Default 2,000. */
  maxStaleness?: number | undefined;
  /** Milliseconds that a call waits for Redis before ERR_CELL_TIMEOUT. Default 5,000. */
  timeout?: number | undefined;
  /**
   * Default 'fail'. With 'load', the application outlives Redis. While Redis cannot be reached, connect resolves all
   * the same, and fetch runs the loader, once for the process, and keeps the result in this process for at most
   * `maxStaleness`. Such a result is never written to Redis. get, set and delete still fail, and once an outage is
   * known they do so at once. A server that answers and refuses, as for a wrong password, still makes connect reject.
   */
  whenDown?: 'fail' | 'load' | undefined;
}

/** The options of a RedisMap, checked and with their defaults. */
export interface Settings {
  readonly prefix: string;
  readonly maxStaleness: number;
  readonly timeout: number;
  readonly whenDown: 'fail' | 'load';
  readonly bounds: { readonly maxEntries: number | undefined; readonly maxBytes: number | undefined };
}

export interface RedisFetchOptions extends Pick<FetchOptions<unknown>, 'loadTimeout' | 'signal'> {
  /** Milliseconds for which Redis keeps the loaded value; Infinity for no limit. */
  ttl: number;
}

const DEFAULT_MAX_BYTES = 64 * 2 ** 20;
const DEFAULT_MAX_STALENESS = 2000;
export const DEFAULT_TIMEOUT = 5000;

/** The longest delay that setTimeout takes. */
const MAX_DELAY = 2 ** 31 - 1;

/** It never shows the value, which may be a URL with a password. */
export function checkObject(value: unknown, name: string, example: string): void {
  if (typeof value === 'object' && value !== null) return;
  const actual = value === undefined || value === null ? String(value) : `a ${typeof value}`;
  throw new CellError(
    'ERR_CELL_INVALID_ARGUMENT',
    `${name} must be an object such as ${example}, not ${actual}.`,
  );
}

export function checkOptions(options: object, example: string, known: readonly string[]): void {
  checkObject(options, 'options', example);
  for (const name in options) {
    if (known.includes(name) || !Object.hasOwn(options, name)) continue;
    throw new CellError(
      'ERR_CELL_INVALID_ARGUMENT',
      `options.${name} is unknown. The options here are: ${known.join(', ')}.`,
    );
  }
}

/** UTF-8 cannot hold a lone surrogate. Redis would store, and name in its notices, a different key. */
export function checkKey(key: unknown, name: string): void {
  if (typeof key !== 'string') throw invalidArgument(name, 'a string', key);
  if (/\p{Surrogate}/u.test(key)) throw invalidArgument(name, 'a string with no lone surrogate', key);
}

function checkDelay(ms: unknown, name: string): void {
  if (typeof ms === 'number' && ms >= 1 && ms <= MAX_DELAY) return;
  throw invalidArgument(name, `a number of milliseconds from 1 to ${String(MAX_DELAY)}`, ms);
}

export function checkDuration(ms: unknown, name: string): void {
  if (typeof ms === 'number' && ms > 0) return;
  throw invalidArgument(name, 'a number of milliseconds above 0, or Infinity', ms);
}

export function checkFunction(value: unknown, name: string): void {
  if (typeof value !== 'function') throw invalidArgument(name, 'a function', value);
}

const MAP_OPTIONS = [
  'redis',
  'prefix',
  'maxEntries',
  'maxBytes',
  'maxStaleness',
  'timeout',
  'whenDown',
  'onError',
];

export function settingsOf(options: RedisMapOptions): Settings {
  checkOptions(options, "{ redis: { url }, prefix: 'users:' }", MAP_OPTIONS);
  const { prefix, maxEntries, maxStaleness = DEFAULT_MAX_STALENESS, timeout = DEFAULT_TIMEOUT } = options;
  const { maxBytes = maxEntries === undefined ? DEFAULT_MAX_BYTES : undefined, whenDown = 'fail' } = options;
  checkKey(prefix, 'options.prefix');
  checkDelay(maxStaleness, 'options.maxStaleness');
  checkDelay(timeout, 'options.timeout');
  if (!['fail', 'load'].includes(whenDown))
    throw invalidArgument('options.whenDown', "'fail' or 'load'", whenDown);
  const bounds = { maxEntries, maxBytes };
  // This checks the bounds, before a connection is made or the name is taken.
  new AtomicMap(bounds).dispose();
  return { prefix, maxStaleness, timeout, whenDown, bounds };
}

const FETCH_OPTIONS = ['ttl', 'loadTimeout', 'signal'];

export function checkFetchOptions(options: RedisFetchOptions): void {
  checkOptions(options, '{ ttl: 60000 }', FETCH_OPTIONS);
  const { ttl, loadTimeout, signal } = options;
  checkDuration(ttl, 'options.ttl');
  if (loadTimeout !== undefined) checkDuration(loadTimeout, 'options.loadTimeout');
  if (signal !== undefined && typeof (signal as Partial<AbortSignal> | null)?.throwIfAborted !== 'function') {
    throw invalidArgument('options.signal', 'an AbortSignal', signal);
  }
}
