// node deployments.js FRAMEWORK KIND [REDIS-URL]: runs the app of examples/server, or its twin for Fastify, until its
// parent disconnects. It sends its parent the ports, and answers each message with the processor time used so far.
import cluster from 'node:cluster';
import { once } from 'node:events';
import { createServer, type RequestListener } from 'node:http';
import { createRequire } from 'node:module';
import type { AddressInfo } from 'node:net';
import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { isMainThread, workerData } from 'node:worker_threads';
import { processorTime } from '../harness/process.js';

export type Framework = 'Express' | 'Fastify';

/** Only Express has 'private stores'. Only Fastify has 'pipelined cluster', in which ioredis batches its commands. */
export type Kind = 'shared stores' | 'private stores' | 'cluster' | 'pipelined cluster';

type Render = (name: string) => Promise<string>;

/** A middleware that is given no store uses its own memory store. */
export interface Stores {
  sessions?: object;
  /** For Express, a store. For Fastify, the plugin's options that choose one. */
  rateLimit?: object;
  page(name: string, render: Render): Promise<string>;
}

const require = createRequire(import.meta.url);
const example = (name: string): string => require.resolve(`../../../out/examples/server/${name}.js`);
const { createApp } = require(example('app')) as {
  createApp: (stores: Stores, settings: object) => RequestListener;
};
const { hasReusePort, HOST, serveInThread, ServerThreads } = require(example('threads')) as {
  hasReusePort: () => Promise<boolean>;
  HOST: string;
  serveInThread: (makeApp: () => RequestListener) => void;
  ServerThreads: { start(options: object): Promise<{ ports: number[] }> };
};

const SETTINGS = {
  secret: 'a secret for the benchmark, and for nothing else',
  limit: 1e9,
  windowMs: 3_600_000,
};
export type Settings = typeof SETTINGS;

const count = availableParallelism();

function privateStores(): Stores {
  const pages = new Map<string, Promise<string>>();
  return {
    page(name, render) {
      let page = pages.get(name);
      if (page === undefined) pages.set(name, (page = render(name)));
      return page;
    },
  };
}

/** Fastify's, as docs/servers.md sets them up. The sessions and the pages are those of the example. */
async function sharedStores(): Promise<Stores> {
  const { rateLimitStore } = await import('atomic-cells/fastify-rate-limit');
  const { stores } = require(example('stores')) as { stores: Stores };
  return { ...stores, rateLimit: { store: rateLimitStore({ name: 'requests' }) } };
}

/** @fastify/rate-limit takes only ioredis, and its manual advises the first two options. */
async function fastifyLimiter(url: string, enableAutoPipelining: boolean): Promise<object> {
  const { Redis } = await import('ioredis');
  const redis = new Redis(url, { connectTimeout: 500, maxRetriesPerRequest: 1, enableAutoPipelining });
  await once(redis, 'ready');
  return { redis };
}

/** As the stores' own manuals set them up, on one node-redis connection for each process. */
async function redisStores(framework: Framework, kind: Kind, url: string): Promise<Stores> {
  const { createClient } = await import('redis');
  const { RedisStore: SessionStore } = await import('connect-redis');
  const { RedisStore: RateLimitStore } = await import('rate-limit-redis');
  const client = await createClient({ url }).connect();
  return {
    sessions: new SessionStore({ client }),
    rateLimit:
      framework === 'Express'
        ? new RateLimitStore({ sendCommand: (...words: string[]) => client.sendCommand(words) })
        : await fastifyLimiter(url, kind === 'pipelined cluster'),
    async page(name, render) {
      const cached = await client.get(`page:${name}`);
      if (cached !== null) return cached;
      const page = await render(name);
      await client.set(`page:${name}`, page, { expiration: { type: 'EX', value: 600 } });
      return page;
    },
  };
}

/** The time of this process, and of the cluster workers that it has started. */
async function totalProcessorTime(): Promise<number> {
  let total = processorTime();
  for (const worker of Object.values(cluster.workers ?? {})) {
    worker?.send('time');
    total += ((await once(worker!, 'message')) as [number])[0];
  }
  return total;
}

async function appOf(framework: Framework, stores: Stores): Promise<RequestListener> {
  if (framework === 'Express') return createApp(stores, SETTINGS);
  return (await import('./fastify-app.js')).createFastifyApp(stores, SETTINGS);
}

async function start(framework: Framework, kind: Kind, redisUrl: string): Promise<number[] | undefined> {
  if (kind === 'shared stores' || kind === 'private stores') {
    const isExample = framework === 'Express' && kind === 'shared stores';
    const file = isExample ? example('worker') : fileURLToPath(import.meta.url);
    const reusePort = await hasReusePort();
    return (
      await ServerThreads.start({
        file,
        settings: { ...SETTINGS, framework, kind },
        count,
        port: 0,
        reusePort,
      })
    ).ports;
  }
  if (cluster.isWorker) {
    createServer(await appOf(framework, await redisStores(framework, kind, redisUrl))).listen(0, HOST);
    return undefined;
  }
  cluster.on('exit', () => process.exit(1));
  // The workers must end before Redis does, or they report the lost connection.
  process.on('SIGTERM', () => {
    for (const worker of Object.values(cluster.workers ?? {})) worker?.process.kill('SIGKILL');
    process.exit();
  });
  const listening = Array.from({ length: count }, () => once(cluster.fork(), 'listening'));
  return (await Promise.all(listening)).map(([address]) => (address as AddressInfo).port);
}

if (isMainThread) {
  process.on('disconnect', () => process.exit());
  process.on('message', () => void totalProcessorTime().then((time) => process.send?.(time)));
  const ports = await start(process.argv[2] as Framework, process.argv[3] as Kind, process.argv[4]);
  if (ports !== undefined) process.send?.(ports);
} else {
  const { framework, kind } = (workerData as { settings: { framework: Framework; kind: Kind } }).settings;
  const app = await appOf(framework, kind === 'shared stores' ? await sharedStores() : privateStores());
  serveInThread(() => app);
}
