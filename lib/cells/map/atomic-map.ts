// The public AtomicMap class. It checks arguments, and leaves the work to the other files of this folder.
import {
  checkDelta,
  checkFunction,
  checkString,
  invalidArgument,
  synchronous,
} from '../../runtime/arguments';
import { NativeResource } from '../../runtime/resource';
import { Kind } from '../../runtime/protocol';
import { DESCRIBE, RESOURCE } from '../../runtime/symbols';
import type { AsyncWaitOptions, Id, Key, Shared, WaitOptions } from '../../types';
import { promised } from '../../waiting/hold';
import { unabortedWaitSettingsOf, timeoutOf } from '../../waiting/options';
import { Handle } from '../base/handle';
import { defineCell } from '../base/kinds';
import { initialise, initialiseAsync } from '../load/initialising';
import { type FetchOptions, fetchSettingsOf, type LoadContext } from './fetch-options';
import { fetchMissing, refresh } from './fetching';
import { KeyTarget } from './loading';
import { LocalCache } from './local-cache';
import * as native from './operations';
import {
  type AtomicMapOptions,
  type EntryOptions,
  type LoadOptions,
  loadTtlOf,
  type Settings,
  settingsOf,
  setTtlOf,
  showSettings,
  ttlOf,
  UNBOUNDED,
  type UpdateOptions,
  updateTtlOf,
} from './options';
import { DELETE, update } from './updating';
import { iterate, sample } from './iteration';

/** `unknown` if a V may be a number, and otherwise a text for the compiler's error to quote. */
type AllowsNumbers<V> = number extends V
  ? unknown
  : [Extract<V, number>] extends [never]
    ? 'add() needs a map whose values may be numbers'
    : unknown;

/** The options of getOrInit, beside those of its wait. */
const LOAD_KEYS = ['ttl'];

/** How many entries console.log shows. */
const MAX_ENTRIES_SHOWN = 10;

/**
 * A Map of which the whole process holds one copy. Each key is a cell of its own, so an operation
 * costs in proportion to that entry and never to the map. With a bound or a ttl it is a cache;
 * with neither it drops nothing. An expired entry is absent to every member. `undefined` means
 * absent: storing it is ERR_CELL_INVALID_ARGUMENT. Only fetch, getOrInit and getOrInitAsync ever
 * wait for another thread's JavaScript.
 *
 * @example
 * const users = AtomicMap.named<string, { name: string }>('users', { maxEntries: 10_000, ttl: 60_000 });
 * const ada = await users.fetch('user:1', async () => ({ name: 'Ada' }));
 * console.log(ada.name); // Ada
 * console.log(users.has('user:1')); // true
 */
export class AtomicMap<K extends Key = string, V = unknown>
  extends Handle
  implements Iterable<[K, Shared<V>]>
{
  /** What the callback of update() returns to delete its key. */
  declare static readonly DELETE: unique symbol;

  readonly #resource = this[RESOURCE]();
  /** Read at first use. */
  #settings: Settings | undefined;
  /** Found or made at the first read. */
  #cache: LocalCache | undefined;

  constructor(options?: AtomicMapOptions);
  constructor(source?: AtomicMapOptions | NativeResource) {
    super(NativeResource.is(source) ? source : native.createMap(settingsOf(source) ?? UNBOUNDED));
  }

  static {
    defineCell(Kind.AtomicMap, this, {
      wanted(options: AtomicMapOptions | undefined) {
        const settings = settingsOf(options);
        return settings && showSettings(settings);
      },
      actual: (handle) => showSettings(native.settings(handle)),
    });
    Object.defineProperty(this, 'DELETE', { value: DELETE });
  }

  /** A new map with these entries. */
  static from<K extends Key, V>(
    entries: Iterable<readonly [K, V]>,
    options?: AtomicMapOptions,
  ): AtomicMap<K, V> {
    if (typeof (entries as Partial<typeof entries> | null | undefined)?.[Symbol.iterator] !== 'function') {
      throw invalidArgument(
        'entries',
        'an iterable of [key, value], such as Object.entries() gives',
        entries,
      );
    }
    const map = new AtomicMap<K, V>(options);
    try {
      for (const entry of entries) {
        if (typeof entry !== 'object' || (entry as unknown) === null)
          throw invalidArgument('Each entry', '[key, value]', entry);
        map.set(entry[0], entry[1]);
      }
    } catch (error) {
      map.dispose();
      throw error;
    }
    return map;
  }

  /** Opens an ID from share() or transfer(). */
  declare static open: <K extends Key, V>(id: Id<AtomicMap<K, V>>) => AtomicMap<K, V>;

  /**
   * Opens the map of this name, or creates it. Options that differ from the existing map's are
   * ERR_CELL_INVALID_ARGUMENT. Without options, it accepts whichever options the map has.
   */
  declare static named: <K extends Key = string, V = unknown>(
    name: string,
    options?: AtomicMapOptions,
  ) => AtomicMap<K, V>;

  /** Two reads of an unchanged entry give equal values, not always the same object. */
  get(key: K): Shared<V> | undefined {
    return this.#localCache().get(this.#resource.live(), key) as Shared<V> | undefined;
  }

  /** Counts as neither a hit nor a miss, and does not keep the entry from being evicted. */
  has(key: K): boolean {
    return native.timeLeft(this.#resource.live(), key) !== 0;
  }

  /**
   * Starts the entry's ttl afresh. A write never evicts the entry that it wrote. A bare ttl in place of the
   * options is Keyv's form: a number or a numeric string, and a negative one deletes the key.
   */
  set(key: K, value: V | Shared<V>, options?: EntryOptions | number | `${number}`): this {
    const ttl = setTtlOf(options);
    if (ttl < 0) native.deleteEntry(this.#resource, key);
    else native.setEntry(this.#resource, key, value, ttl);
    return this;
  }

  /** Stores the value only if the key is absent. Returns whether it did. */
  trySet(key: K, value: V | Shared<V>, options?: EntryOptions): boolean {
    return native.setIfAbsent(this.#resource, key, value, ttlOf(options));
  }

  /** Removes the entry. Returns false if the key was absent. */
  delete(key: K): boolean {
    return native.deleteEntry(this.#resource, key);
  }

  /** Removes the entry and gives its value to exactly one caller. */
  take(key: K): V | undefined {
    return native.takeEntry(this.#resource, key) as V | undefined;
  }

  /**
   * Deletes each string key with this prefix that was written before the call, invalidates the loads
   * of such keys, and returns how many entries went. It scans the map, so they do not all go at one
   * instant, and it holds up no writer for long.
   */
  deletePrefix(prefix: string): number {
    checkString(prefix, 'prefix');
    return native.deletePrefix(this.#resource.live(), prefix);
  }

  /** Removes every entry written before the call, and invalidates every load. */
  clear(): void {
    native.clear(this.#resource.live());
  }

  /**
   * Adds `delta` (default 1) to a number, or to 0 if absent, and returns the sum. An entry that
   * exists keeps its deadline: `ttl` applies to a new one, which makes a fixed-window rate limit.
   * It is a type error on a map whose values cannot be numbers.
   */
  add<W = V>(
    this: AtomicMap<K, number> | (AtomicMap<K, W> & AllowsNumbers<W>),
    key: K,
    delta = 1,
    options?: EntryOptions,
  ): number {
    checkDelta(delta);
    return native.addToEntry(this.#resource, key, delta, ttlOf(options));
  }

  /**
   * Read-copy-update of one entry; `fn` may run again. Returning its argument writes nothing, and
   * returning `undefined` is ERR_CELL_INVALID_ARGUMENT unless the key is absent, so that a forgotten
   * `return` deletes nothing. Return `AtomicMap.DELETE` to delete. The deadline is kept as in `add`.
   */
  update(
    key: K,
    fn: (current: Shared<V> | undefined) => V | Shared<V> | undefined | typeof AtomicMap.DELETE,
    options?: UpdateOptions<V>,
  ): Shared<V> | undefined {
    checkFunction(fn, 'fn');
    return update(this.#resource, key, fn as (current: unknown) => unknown, updateTtlOf(options)) as
      Shared<V> | undefined;
  }

  /**
   * Starts the ttl afresh without writing the value, as a session needs. With no ttl given, it uses the
   * entry's own. False if absent.
   */
  touch(key: K, options?: EntryOptions): boolean {
    return native.touchEntry(this.#resource, key, ttlOf(options));
  }

  /** Milliseconds until the entry expires: Infinity if it never does, `undefined` if the key is absent. */
  ttl(key: K): number | undefined {
    return native.timeLeft(this.#resource.live(), key) || undefined;
  }

  /**
   * The value, or else one load for the whole process, whose outcome every waiting caller shares:
   *
   * - A value reaches them all, even one that is `undefined`, too large to keep, or evicted at once.
   * - An error reaches them all, and is not kept. Other threads get a copy with its name, message,
   *   stack, cause and own primitive properties, such as `code` and `status`.
   * - If the loader's thread ends, a waiting caller's loader runs.
   * - `timeout` and `signal` end this call alone. The load goes on, and is stored.
   * - After a write, delete or clear of the key, the load's result is not stored, and only callers
   *   who were already waiting get it. A later caller never waits for it.
   * - If a refresh gives `undefined`, or a value that is not to be kept, the entry is deleted.
   *
   * A key has one load, whether fetch or getOrInit began it, and it follows the rules of the one that did.
   */
  fetch<R extends V | Shared<V> | undefined = V>(
    key: K,
    loader: (key: K, context: LoadContext<V>) => R | Promise<R>,
    options?: FetchOptions<V>,
  ): Promise<Shared<R>> {
    try {
      checkFunction(loader, 'loader');
      const settings = fetchSettingsOf(options, (this.#settings ?? this.#readSettings()).ttl);
      const resource = this.#resource;
      const refreshes = settings.refreshAfter !== Infinity;
      const value = refreshes
        ? this.#localCache().getAndCheckAge(resource.live(), key, settings.refreshAfter)
        : this.#localCache().get(resource.live(), key);
      if (value === undefined)
        return fetchMissing(this, resource, key, loader, settings) as Promise<Shared<R>>;
      if (refreshes && native.checked.mayBeOld) refresh(this, resource, key, loader, settings);
      return Promise.resolve(value as Shared<R>);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * The value, or else one `init` at a time for this key in the whole process while other callers
   * wait. They get what `init` returned, even if that is `undefined` or is not kept. If it throws or its
   * thread ends, only its own caller sees that, and the next one runs. A write, delete or clear during
   * `init` wins: the caller still gets what `init` returned, but that is not stored, and no other caller
   * gets it. `init` may use other keys; loading its own is ERR_CELL_REENTRANT.
   */
  getOrInit<R extends V | undefined = V>(
    key: K,
    init: (key: K) => R,
    options?: LoadOptions<V> & WaitOptions,
  ): Shared<R> {
    checkFunction(init, 'init');
    const ttl = loadTtlOf(options);
    const timeout = timeoutOf(options, LOAD_KEYS);
    const value = this.#localCache().get(this.#resource.live(), key);
    if (value !== undefined) return value as Shared<R>;
    const run = () => synchronous(init(key), 'Use getOrInitAsync().');
    return initialise(new KeyTarget(this, this.#resource, key), run, ttl, timeout) as Shared<R>;
  }

  /** The same, without blocking. `options` bound the wait for another caller's `init`, not its own. */
  getOrInitAsync<R extends V | undefined = V>(
    key: K,
    init: (key: K) => R | Promise<R>,
    options?: LoadOptions<V> & AsyncWaitOptions,
  ): Promise<Shared<R>> {
    return promised(() => {
      checkFunction(init, 'init');
      const ttl = loadTtlOf(options);
      const settings = unabortedWaitSettingsOf(options, LOAD_KEYS);
      const value = this.#localCache().get(this.#resource.live(), key);
      return value === undefined
        ? initialiseAsync(this, new KeyTarget(this, this.#resource, key), () => init(key), ttl, settings)
        : Promise.resolve(value);
    }) as Promise<Shared<R>>;
  }

  /** As the map was created; Infinity for none. */
  get maxEntries(): number {
    return this.#readSettings().maxEntries;
  }

  /** As the map was created; Infinity for none. */
  get maxBytes(): number {
    return this.#readSettings().maxBytes;
  }

  /** Exact while no write is in progress. It does not scan the map. */
  get size(): number {
    return native.size(this.#resource.live());
  }

  /**
   * Iterates in no fixed order, and never blocks a writer. A key that is present throughout appears
   * exactly once, even while the map grows. An unfinished iterator keeps no entry from being freed.
   */
  entries(): IterableIterator<[K, Shared<V>]> {
    return this.#iterate((handle, key) => {
      const value = this.#localCache().peek(handle, key);
      return value === undefined ? undefined : ([key, value] as [K, Shared<V>]);
    });
  }

  keys(): IterableIterator<K> {
    return this.#iterate((handle, key) => (native.timeLeft(handle, key) === 0 ? undefined : (key as K)));
  }

  values(): IterableIterator<Shared<V>> {
    return this.#iterate((handle, key) => this.#localCache().peek(handle, key)) as IterableIterator<
      Shared<V>
    >;
  }

  forEach(fn: (value: Shared<V>, key: K, map: this) => void, thisArg?: unknown): void {
    checkFunction(fn, 'fn');
    for (const [key, value] of this.entries()) Reflect.apply(fn, thisArg, [value, key, this]);
  }

  [Symbol.iterator](): IterableIterator<[K, Shared<V>]> {
    return this.entries();
  }

  /**
   * For all threads. `bytes` is the entries' native memory. Hits and misses count get, fetch and getOrInit.
   * `loads` counts the loads that have started, and `loadFailures` those that threw, timed out or lost their
   * thread.
   */
  stats(): {
    size: number;
    bytes: number;
    hits: number;
    misses: number;
    evictions: number;
    expirations: number;
    loads: number;
    loadFailures: number;
  } {
    return native.stats(this.#resource.live());
  }

  #localCache(): LocalCache {
    return (this.#cache ??= LocalCache.of(this.#resource));
  }

  #readSettings(): Settings {
    const handle = this.#resource.live();
    return (this.#settings ??= native.settings(handle));
  }

  #iterate<R>(itemAt: (handle: number, key: Key) => R | undefined): IterableIterator<R> {
    this.#resource.live();
    return iterate(() => this.#resource.live(), itemAt);
  }

  /** @internal */
  [DESCRIBE](_peek: () => unknown, nested: Disposable[]): object {
    const { size } = this;
    const entries = sample(this.#resource, MAX_ENTRIES_SHOWN, nested);
    return size > entries.size ? { size, first: entries } : { size, entries };
  }
}
