// The part to copy, with worker.ts: an HTTP server whose pool reads a config that can change at any time.
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { AtomicArc } from 'atomic-cells';
import Piscina from 'piscina';

export interface Config {
  version: number;
  settings: unknown;
}

export async function startServer(settings: unknown, port: number) {
  const config = new AtomicArc<Config>({ version: 1, settings });
  const pool = new Piscina({
    filename: require.resolve('./worker'),
    workerData: { configId: config.share() }, // An ID is a plain string.
    minThreads: 4,
    maxThreads: 4,
  });

  const server = createServer((_request, response) => {
    pool.run(null, { name: 'respond' }).then(
      (body: string) => response.writeHead(200, { 'content-type': 'application/json' }).end(body),
      (error: Error) => response.writeHead(500).end(error.message),
    );
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');

  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}/`,
    pool,
    /** Returns the new version. From then on no worker reads an older one, even in mid-task. */
    publish(settings: unknown): number {
      const version = config.get().version + 1;
      config.store({ version, settings });
      return version;
    },
    async close(): Promise<void> {
      server.close().closeAllConnections();
      await pool.destroy();
      config.dispose();
    },
  };
}

export type Server = Awaited<ReturnType<typeof startServer>>;
