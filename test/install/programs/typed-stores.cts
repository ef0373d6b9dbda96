// Gives each store, and the collector, to its host. This is only compiled.
import fastifyRateLimit from '@fastify/rate-limit';
import fastifySession from '@fastify/session';
import type { AtomicMap } from 'atomic-cells';
import { RateLimitStore } from 'atomic-cells/express-rate-limit';
import { SessionStore } from 'atomic-cells/express-session';
import { rateLimitStore } from 'atomic-cells/fastify-rate-limit';
import { collectCellMetrics } from 'atomic-cells/prom-client';
import { CacheStore } from 'atomic-cells/undici';
import { rateLimit, type Store } from 'express-rate-limit';
import session from 'express-session';
import fastify from 'fastify';
import { type OpenMetricsContentType, register, Registry } from 'prom-client';
import { interceptors } from 'undici';
import { interceptors as interceptors7 } from 'undici-7';

// Applications declare what their sessions hold.
declare module 'express-session' {
  interface SessionData {
    user: string;
  }
}
declare module 'fastify' {
  interface Session {
    account: number;
  }
}

declare const optional: number | undefined;

const sessions = new SessionStore({ name: 'a', ttl: optional, maxEntries: optional, maxBytes: optional });
session({ store: sessions, secret: 'a' });
sessions.get('a', (_error, data) => data?.user.toUpperCase());
sessions.all((_error, all) => all?.map(({ id, user }) => id + user));
export const reads: Promise<[string | undefined, string[], string[], number]> = Promise.all([
  sessions.get('a').then((data) => data?.user),
  sessions.all().then((all) => all.map(({ id }) => id)),
  new SessionStore({ name: 'a', disableTouch: true }).ids(),
  sessions.length(),
]);
export const wholeSessionStore: Required<Pick<session.Store, 'all' | 'length' | 'clear' | 'touch'>> =
  sessions;

rateLimit({ store: new RateLimitStore({ name: 'a', maxEntries: optional }) });
export const wholeRateLimitStore: Required<Store> = new RateLimitStore({ name: 'a' });

fastify()
  .register(fastifySession, { store: sessions, secret: 'a' })
  .register(fastifyRateLimit, { store: rateLimitStore({ name: 'a', maxEntries: optional }) });

const cache = new CacheStore({ name: 'a', maxBytes: optional, maxEntrySize: optional });
interceptors.cache({ store: cache });
interceptors7.cache({ store: cache });

export const maps: AtomicMap[] = [
  sessions.map,
  cache.map,
  new RateLimitStore({ name: 'a' }).map,
  rateLimitStore({ name: 'a' }).map,
];

collectCellMetrics();
collectCellMetrics({ register, prefix: undefined });
collectCellMetrics({ register: new Registry<OpenMetricsContentType>(), prefix: 'shop_' });

// @ts-expect-error The option is one registry.
collectCellMetrics({ register: [register] });
// @ts-expect-error A store's map is read-only.
sessions.map = cache.map;
// @ts-expect-error A store needs a name.
new SessionStore({});
// @ts-expect-error A session has only what was declared.
sessions.get('a', (_error, data) => data?.undeclared);
// @ts-expect-error The class is typed, and is not a store for Express.
rateLimit({ store: rateLimitStore({ name: 'a' }) });
// @ts-expect-error A cache key is an object.
cache.get('/path');
