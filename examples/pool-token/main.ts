// One token for a whole pool. This server honours only its newest token, so a second fetch breaks calls.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import Piscina from 'piscina';

const THREADS = 4;
const CALLS = 40;

async function main(): Promise<void> {
  const tokens: string[] = [];
  const server = createServer((request, response) => {
    if (request.url === '/token') {
      tokens.push(randomUUID());
      response.end(tokens.at(-1));
    } else {
      response.writeHead(request.headers.authorization === `Bearer ${tokens.at(-1)}` ? 200 : 401).end();
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');

  const pool = new Piscina<null, number>({
    filename: require.resolve('./worker'),
    name: 'callApi',
    workerData: { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}` },
    minThreads: THREADS,
    maxThreads: THREADS,
  });
  const statuses = await Promise.all(Array.from({ length: CALLS }, () => pool.run(null)));
  await pool.destroy();
  server.close();

  const accepted = statuses.filter((status) => status === 200).length;
  console.log(`Calls accepted: ${accepted} of ${CALLS}, from ${THREADS} threads`);
  console.log(`Tokens fetched: ${tokens.length}`);
  if (accepted !== CALLS || tokens.length !== 1) process.exitCode = 1;
}

void main();
