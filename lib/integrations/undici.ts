// atomic-cells/undici: a store for undici's cache interceptor that all threads share.
//
// One map holds two kinds of entry. A response, under a random key, never changes. A URL's index lists its
// variants: for each response, the requests that it answers. So a lookup copies only the body that it needs.
//
// A write stores the response, then lists it in the index in one atomic update, and then deletes the responses
// that left the index. A response is therefore complete before any reader can find it. A thread that is
// terminated between those steps leaves only unlisted responses, which expire or are evicted like any other.
// A listed response may have been evicted, which is a miss.
//
// save() writes these keys and entries to its file, so every later release must read them: see docs/file-format.md.
import { randomUUID } from 'node:crypto';
import type { Writable } from 'node:stream';
import type { interceptors } from 'undici';
import { AtomicMap, CellError } from '../index';
import { boundedKey } from './common/keys';
import { checkStoreOptions, invalidArgument, openMap } from './common/options';
import { collectBody } from './undici/body';

type HostStore = NonNullable<interceptors.CacheInterceptorOpts['store']>;
type CacheKey = Parameters<HostStore['get']>[0];
type CacheValue = Parameters<HostStore['createWriteStream']>[1];
type CachedResponse = NonNullable<Awaited<ReturnType<HostStore['get']>>> & { body: Buffer[] };

export interface CacheStoreOptions {
  /** Every thread that makes a store with this name shares its responses. */
  name: string;
  /** The memory of all responses together. Default 100 MiB. */
  maxBytes?: number | undefined;
  /** A response with a larger body is delivered, but not cached. Default 5 MiB. */
  maxEntrySize?: number | undefined;
}

const DEFAULT_MAX_BYTES = 100 * 2 ** 20;
const DEFAULT_MAX_ENTRY_SIZE = 5 * 2 ** 20;

/** For one URL. A lookup searches them all, and clients may choose the headers that make new ones. */
const MAX_VARIANTS = 1024;

interface StoredResponse {
  readonly head: CacheValue;
  readonly body: Uint8Array;
}

interface Variant {
  /** The request headers that the response varies on. */
  readonly varyNames: readonly string[];
  /** What selectorOf() gives for a request that the response answers. */
  readonly selector: string;
  readonly deleteAt: number;
  readonly responseKey: string;
}

type Index = readonly Variant[];
type Headers = NonNullable<CacheValue['vary']>;

/** A header's value as it is sent. undici passes on whatever its caller gave, such as a number. */
function headerValue(value: unknown): Headers[string] {
  return value == null ? null : Array.isArray(value) ? value.map(String) : String(value);
}

function selectorOf(method: string, varyNames: readonly string[], headers: Headers | undefined): string {
  return boundedKey(JSON.stringify([method, ...varyNames.map((name) => headerValue(headers?.[name]))]));
}

/** A test of whether a variant answers a request. Variants in a row mostly vary on the same headers. */
function answers(method: string, headers: Headers | undefined): (variant: Variant) => boolean {
  let lastNames: string | undefined;
  let selector: string;
  return (variant) => {
    const names = variant.varyNames.join();
    if (names !== lastNames) selector = selectorOf(method, variant.varyNames, headers);
    lastNames = names;
    return variant.selector === selector;
  };
}

/** The key of a URL's index. It has a space or is hashed, so it is never a response's key. */
function indexKeyOf(key: CacheKey): string {
  for (const part of ['origin', 'path'] as const) {
    const value = (key as CacheKey | undefined)?.[part];
    if (typeof value !== 'string') throw invalidArgument(`key.${part}`, 'a string', value);
  }
  return boundedKey(`${key.origin} ${key.path}`);
}

function copyHeaders(headers: Headers | undefined): Headers | undefined {
  if (!headers) return undefined;
  return Object.fromEntries(Object.entries(headers).map(([name, value]) => [name, headerValue(value)]));
}

/** The ttl of an entry that is needed until `deleteAt`. */
const ttlUntil = (deleteAt: number): number => Math.max(deleteAt - Date.now(), 1);

/**
 * A store for undici's cache interceptor.
 *
 * @example
 * const client = new Agent().compose(interceptors.cache({ store: new CacheStore({ name: 'upstream' }) }));
 */
export class CacheStore implements HostStore {
  readonly #entries: AtomicMap<string, Index | StoredResponse>;
  readonly #maxEntrySize: number;

  constructor(options: CacheStoreOptions) {
    checkStoreOptions(options, ['maxBytes', 'maxEntrySize']);
    const { name, maxBytes = DEFAULT_MAX_BYTES, maxEntrySize = DEFAULT_MAX_ENTRY_SIZE } = options;
    if (maxEntrySize !== Infinity && !(Number.isSafeInteger(maxEntrySize) && maxEntrySize >= 0)) {
      throw invalidArgument('options.maxEntrySize', 'a whole number of bytes', maxEntrySize);
    }
    this.#entries = openMap('undici', name, { maxBytes });
    this.#maxEntrySize = Math.min(maxEntrySize, maxBytes);
  }

  /** The responses of every store with this name, for save(), restore() and stats(). Its entries are private. */
  get map(): AtomicMap {
    return this.#entries;
  }

  /** A private copy of the response for this URL, method and the headers that the response varies on. */
  get(key: CacheKey): CachedResponse | undefined {
    const indexKey = indexKeyOf(key);
    const answersRequest = answers(key.method, key.headers);
    for (let missing: string | undefined; ;) {
      const now = Date.now();
      const index = this.#entries.get(indexKey) as Index | undefined;
      const variant = index?.find((each) => each.deleteAt > now && answersRequest(each));
      if (variant === undefined || variant.responseKey === missing) return undefined;
      const response = this.#entries.get(variant.responseKey) as StoredResponse | undefined;
      if (response !== undefined) {
        // A map gives each read its own copy of binary data, so the caller may have these bytes.
        const { buffer, byteOffset, length } = response.body;
        // The body is an array because undici iterates over it when it revalidates a response.
        const body = length === 0 ? [] : [Buffer.from(buffer, byteOffset, length)];
        return { ...structuredClone(response.head), body } as CachedResponse;
      }
      // Another thread may have just replaced the response. The index then lists the new one.
      missing = variant.responseKey;
    }
  }

  /** The response is stored when the stream ends, and not at all if the stream is destroyed. */
  createWriteStream(key: CacheKey, value: CacheValue): Writable {
    const indexKey = indexKeyOf(key);
    // undici gives its caller the same headers, so they are copied before the caller can change them.
    const head = structuredClone({ ...value, vary: copyHeaders(value.vary) });
    const replaces = answers(key.method, copyHeaders(key.headers));
    const varyNames = Object.keys(head.vary ?? {});
    const selector = selectorOf(key.method, varyNames, head.vary);
    const variant = { varyNames, selector, deleteAt: head.deleteAt, responseKey: randomUUID() };

    return collectBody(this.#maxEntrySize, (body) => {
      try {
        this.#entries.set(variant.responseKey, { head, body }, ttlUntil(head.deleteAt));
        this.#deleteResponses(this.#list(indexKey, variant, replaces));
      } catch (error) {
        this.#entries.delete(variant.responseKey);
        // An entry that is larger than the whole cache is left out, like a body that is too large.
        if (!(error instanceof CellError && error.code === 'ERR_CELL_LIMIT')) throw error;
      }
    });
  }

  /** Deletes the URL's responses, for every method and variant. */
  delete(key: CacheKey): void {
    this.#deleteResponses((this.#entries.take(indexKeyOf(key)) ?? []) as Index);
  }

  /** Puts `added` in the place of the first variant that it `replaces`, or last. Returns those that left the index. */
  #list(indexKey: string, added: Variant, replaces: (variant: Variant) => boolean): Index {
    let unlisted: Index = [];
    const withAdded = (entry: unknown) => {
      const old = (entry ?? []) as Index;
      const place = old.findIndex(replaces);
      const now = Date.now();
      const index = (place < 0 ? [...old, added] : old.with(place, added))
        .filter(({ deleteAt }) => deleteAt > now)
        .slice(-MAX_VARIANTS);
      const listed = new Set(index);
      unlisted = [...old, added].filter((variant) => !listed.has(variant));
      return index.length === 0 ? AtomicMap.DELETE : index;
    };
    const ttl = (entry: unknown) => ttlUntil(Math.max(...(entry as Index).map(({ deleteAt }) => deleteAt)));
    this.#entries.update(indexKey, withAdded, { ttl });
    return unlisted;
  }

  #deleteResponses(variants: Index): void {
    for (const { responseKey } of variants) this.#entries.delete(responseKey);
  }
}
