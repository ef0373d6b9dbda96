// The app of examples/server for Fastify: the same routes, with the plugins set up as docs/servers.md advises.
import type { RequestListener } from 'node:http';
import { setTimeout } from 'node:timers/promises';
import { threadId } from 'node:worker_threads';
import fastifyCookie from '@fastify/cookie';
import fastifyRateLimit from '@fastify/rate-limit';
import fastifySession, { type SessionStore } from '@fastify/session';
import fastify from 'fastify';
import type { Settings, Stores } from './deployments.js';

declare module 'fastify' {
  interface Session {
    user?: string;
    visits?: number;
  }
}

/** The same page as the example renders. */
async function renderPage(name: string): Promise<string> {
  await setTimeout(50);
  const lines = Array.from({ length: 50 }, (_, line) => `Line ${line} of a page that is slow to make.`);
  return [`${name}, rendered by thread ${threadId} at ${new Date().toISOString()}`, ...lines, ''].join('\n');
}

export async function createFastifyApp(
  stores: Stores,
  { secret, limit, windowMs }: Settings,
): Promise<RequestListener> {
  const app = fastify();
  app.addHook('onRequest', (_request, reply, done) => {
    reply.header('X-Served-By', `${process.pid}/${threadId}`);
    done();
  });
  await app.register(fastifyCookie);
  await app.register(fastifySession, {
    store: stores.sessions as SessionStore,
    secret,
    rolling: false,
    saveUninitialized: false,
    cookie: { maxAge: 60 * 60_000, sameSite: 'lax', secure: false },
  });
  await app.register(fastifyRateLimit, {
    ...stores.rateLimit,
    max: limit,
    timeWindow: windowMs,
    keyGenerator: ({ session: { user }, ip }) => (user ? `user ${user}` : ip),
  });

  app.post<{ Body: { user: string } }>('/login', async (request) => {
    const { user } = request.body;
    await request.session.regenerate();
    request.session.user = user;
    return { user };
  });

  app.post('/visits', ({ session }) => {
    session.visits = (session.visits ?? 0) + 1;
    return { user: session.user, visits: session.visits };
  });

  app.get<{ Params: { name: string } }>('/pages/:name', async ({ params, session }) => {
    const page = await stores.page(params.name, renderPage);
    return `Hello, ${session.user ?? 'stranger'}.\n${page}`;
  });

  await app.ready();
  return (request, response) => app.routing(request, response);
}
