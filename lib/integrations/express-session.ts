// atomic-cells/express-session: a session store that all threads share.
import type * as host from 'express-session';
import type { AtomicMap } from '../index';
import { loadHost } from './common/host';
import { boundedKey } from './common/keys';
import { checkStoreOptions, invalidArgument, openMap } from './common/options';
import { cookieEnd, idOf, isLive, parse, serialize, withCookie } from './express-session/entry';

const Store: typeof host.Store = loadHost(
  'express-session',
  'express-session',
  // eslint-disable-next-line @typescript-eslint/no-require-imports
  () => (require('express-session') as typeof host).Store,
);

export interface SessionStoreOptions {
  /** Every thread that makes a store with this name shares its sessions. */
  name: string;
  /** Milliseconds that a session lasts after its last use, if its cookie names no end. Default: one day. */
  ttl?: number | undefined;
  /** Past this many sessions, those least likely to be used again are evicted. */
  maxEntries?: number | undefined;
  /** The same for the sessions' memory. With neither bound, it is 128 MiB. */
  maxBytes?: number | undefined;
  /** Makes touch() do nothing, so that only a save extends a session's life. */
  disableTouch?: boolean | undefined;
}

const DEFAULT_TTL = 24 * 60 * 60 * 1000;
const DEFAULT_MAX_BYTES = 128 * 2 ** 20;

/** What the sessions of both hosts have. An application declares the rest, for each host separately. */
type AnySession = Pick<host.SessionData, 'cookie'>;

type SessionWithId = host.SessionData & { id: string };

type Callback<T> = (error: unknown, result?: T) => void;
type Defer = <T>(callback: Callback<T>, error: unknown, result?: T) => void;

/**
 * Runs `action` now, and has `defer` pass its outcome to `callback`. With no callback, a failure is thrown.
 *
 * A write answers on the next tick. express-session holds back a response's last byte until then, and Node flushes
 * a response on the next tick, so an answer that is queued first lets the response leave in one system call.
 */
function answer<T>(
  callback: Callback<T> | undefined,
  action: () => T,
  defer: Defer = process.nextTick,
): void {
  if (!callback) return void action();
  try {
    defer(callback, null, action());
  } catch (error) {
    defer(callback, error);
  }
}

/** As answer(), for a read. With no callback it gives a promise of the outcome, as connect-redis does. */
function answerRead<T>(callback: Callback<T> | undefined, read: () => T, defer?: Defer): Promise<T> | void {
  return callback ? answer(callback, read, defer) : new Promise<T>((resolve) => resolve(read()));
}

/* eslint-disable @typescript-eslint/no-misused-promises -- A host always passes a callback, so it gets no promise. */

/**
 * A store for express-session and @fastify/session. A session lasts as long as its cookie, or for `ttl` if the
 * cookie names no end. A read that is given no callback returns a promise.
 *
 * @example
 * app.use(session({ store: new SessionStore({ name: 'sessions' }), secret, resave: false, saveUninitialized: false }));
 */
export class SessionStore extends Store {
  readonly #sessions: AtomicMap<string, string>;
  readonly #ttl: number;
  readonly #disableTouch: boolean;

  constructor(options: SessionStoreOptions) {
    super();
    checkStoreOptions(options, ['ttl', 'maxEntries', 'maxBytes', 'disableTouch']);
    const { name, ttl = DEFAULT_TTL, maxEntries, disableTouch = false } = options;
    const { maxBytes = maxEntries === undefined ? DEFAULT_MAX_BYTES : Infinity } = options;
    if (typeof ttl !== 'number' || !(ttl > 0)) {
      throw invalidArgument('options.ttl', 'a number of milliseconds above 0, or Infinity', ttl);
    }
    if (typeof disableTouch !== 'boolean')
      throw invalidArgument('options.disableTouch', 'true or false', disableTouch);
    this.#ttl = ttl;
    this.#disableTouch = disableTouch;
    this.#sessions = openMap('express-session', name, { maxEntries, maxBytes });
  }

  /** The sessions of every store with this name, for save(), restore() and stats(). Its entries are private. */
  get map(): AtomicMap {
    return this.#sessions;
  }

  /** Gives a private, mutable copy of the session, or `undefined`. */
  override get(sid: string): Promise<host.SessionData | undefined>;
  override get<S extends AnySession = host.SessionData>(
    sid: string,
    callback: (error: unknown, session?: S) => void,
  ): void;
  // The signature above lets @fastify/session's type of session stand for express-session's.
  override get(sid: string, callback: (error: unknown, session?: host.SessionData) => void): void;
  override get(
    sid: string,
    callback?: Callback<host.SessionData | undefined>,
  ): Promise<host.SessionData | undefined> | void {
    const read = () => {
      const entry = this.#sessions.get(boundedKey(sid));
      return isLive(entry) ? parse(entry) : undefined;
    };
    // Answering in the event loop's check phase, as MemoryStore does, lets a busy thread parse all the requests
    // that have arrived and then handle them all. That takes about a tenth less time than one by one.
    return answerRead(callback, read, setImmediate);
  }

  /** A cookie that has already expired deletes the session. */
  override set(
    sid: string,
    session: host.SessionData | AnySession,
    callback?: (error?: unknown) => void,
  ): void {
    this.#write(sid, session, callback, (key, end, ttl) => {
      this.#sessions.set(key, serialize(session, end, key === sid ? undefined : sid), ttl);
    });
  }

  /**
   * Replaces the stored session's cookie, and with it the time at which the session ends. It never brings back
   * a session that has ended, and never undoes another request's change to the session's data.
   */
  override touch(sid: string, session: host.SessionData, callback?: (error?: unknown) => void): void {
    if (this.#disableTouch) return answer(callback, () => undefined);
    this.#write(sid, session, callback, (key, end, ttl) => {
      const touched = (entry: string | undefined) =>
        isLive(entry) ? withCookie(entry, session.cookie, end) : entry;
      this.#sessions.update(key, touched, { ttl: () => ttl });
    });
  }

  override destroy(sid: string, callback?: (error?: unknown) => void): void {
    answer(callback, () => void this.#sessions.delete(boundedKey(sid)));
  }

  /** Gives every session, in no fixed order. Each has its ID as `id`, not enumerable, as `req.session` has. */
  override all(): Promise<SessionWithId[]>;
  override all(callback: (error: unknown, sessions?: SessionWithId[]) => void): void;
  override all(callback?: Callback<SessionWithId[]>): Promise<SessionWithId[]> | void {
    return answerRead(callback, () =>
      [...this.#sessions].flatMap(([key, entry]) => {
        if (!isLive(entry)) return [];
        const session = parse(entry);
        if (!Object.hasOwn(session, 'id'))
          Object.defineProperty(session, 'id', { value: idOf(entry) ?? key });
        return session as SessionWithId;
      }),
    );
  }

  /** Gives every session's ID, in no fixed order. */
  ids(): Promise<string[]>;
  ids(callback: (error: unknown, ids?: string[]) => void): void;
  ids(callback?: Callback<string[]>): Promise<string[]> | void {
    return answerRead(callback, () =>
      [...this.#sessions].flatMap(([key, entry]) => (isLive(entry) ? (idOf(entry) ?? key) : [])),
    );
  }

  override length(): Promise<number>;
  override length(callback: (error: unknown, length?: number) => void): void;
  override length(callback?: Callback<number>): Promise<number> | void {
    return answerRead(callback, () => this.#sessions.size);
  }

  override clear(callback?: (error?: unknown) => void): void {
    answer(callback, () => this.#sessions.clear());
  }

  /** Calls `store` with the session's key, end and ttl, or deletes it if its cookie has expired. */
  #write(
    sid: string,
    session: AnySession,
    callback: Callback<void> | undefined,
    store: (key: string, end: number, ttl: number) => void,
  ): void {
    answer(callback, () => {
      const now = Date.now();
      const end = cookieEnd(session.cookie, now) ?? now + this.#ttl;
      if (end > now) store(boundedKey(sid), end, end - now);
      else this.#sessions.delete(boundedKey(sid));
    });
  }
}
