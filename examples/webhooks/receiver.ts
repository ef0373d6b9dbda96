// A flaky server on loopback. What it does with a webhook depends on the ID, and on how often it has seen it.
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';

export interface Receiver {
  url: string;
  /** The ID of each request that it accepted, in order. */
  accepted: number[];
  close(): void;
}

export const isGone = (id: number): boolean => id % 100 === 99;

export async function startReceiver(): Promise<Receiver> {
  const requests = new Map<number, number>();
  const accepted: number[] = [];
  const server = createServer((request, response) => {
    const id = Number(request.resume().headers['idempotency-key']);
    const count = (requests.get(id) ?? 0) + 1;
    requests.set(id, count);
    if (isGone(id)) response.writeHead(410).end();
    else if (id % 7 === 1 && count <= 3) response.writeHead(503).end();
    else if (id % 23 === 2 && count === 1) response.writeHead(429, { 'retry-after': '1' }).end();
    else if (id % 29 === 3 && count === 1) request.socket.destroy();
    else if (id % 61 === 4 && count === 1)
      return; // It never answers.
    else {
      accepted.push(id);
      setTimeout(() => response.writeHead(204).end(), 10);
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    url: `http://127.0.0.1:${String((server.address() as AddressInfo).port)}/hooks`,
    accepted,
    close: () => server.close().closeAllConnections(),
  };
}
