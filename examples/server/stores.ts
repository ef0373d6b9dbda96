// The app's state. Every thread makes these stores, and their names make the threads share them.
import { AtomicMap } from 'atomic-cells';
import { RateLimitStore } from 'atomic-cells/express-rate-limit';
import { SessionStore } from 'atomic-cells/express-session';
import type { Stores } from './app';

export const pages = AtomicMap.named<string, string>('pages', { maxBytes: 16 * 2 ** 20, ttl: 10 * 60_000 });

export const sessions = new SessionStore({ name: 'sessions' });
export const rateLimit = new RateLimitStore({ name: 'requests' });

export const stores: Stores = { sessions, rateLimit, page: (name, render) => pages.fetch(name, render) };
