import { on, once } from 'node:events';
import { createServer } from 'node:http';
import { unlink } from 'atomic-cells';
import Piscina from 'piscina';
import { expect, onTestFinished, test } from 'vitest';
import { compiled, run } from './support.mjs';

test('a whole pool fetches one token', async () => {
  expect(await run('pool-token')).toMatchObject({
    code: 0,
    stdout: 'Calls accepted: 40 of 40, from 4 threads\nTokens fetched: 1\n',
    stderr: '',
  });
});

test('a fetch that is cancelled or refused fails one task, and the next task fetches', async () => {
  const server = createServer((request, response) => {
    if (request.url === '/token') server.emit('token', response);
    else response.writeHead(request.headers.authorization === 'Bearer good' ? 200 : 401).end();
  });
  const fetches = on(server, 'token');
  const nextFetch = async () => (await fetches.next()).value[0];
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const pool = new Piscina({
    filename: compiled('pool-token/worker'),
    name: 'callApi',
    workerData: { url: `http://127.0.0.1:${server.address().port}` },
    minThreads: 3,
    maxThreads: 3,
  });
  onTestFinished(async () => {
    await pool.destroy();
    server.close().closeAllConnections();
    unlink('api-token');
  });

  const controller = new AbortController();
  const cancelled = pool.run(null, { signal: controller.signal }).catch((error) => error.name);
  await nextFetch();
  const others = Array.from({ length: 5 }, () => pool.run(null).catch((error) => error.message));
  // Piscina would refill the pool if the cancelled thread exited after destroy().
  const exited = Promise.race(pool.threads.map((thread) => once(thread, 'exit')));
  controller.abort();
  await exited;
  (await nextFetch()).writeHead(503).end();
  (await nextFetch()).end('good');

  expect(await cancelled).toBe('AbortError');
  expect((await Promise.all(others)).sort()).toEqual([200, 200, 200, 200, 'The token server answered 503.']);
});
