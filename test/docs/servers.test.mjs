// Runs the server that docs/servers.md builds, and its snippet for @fastify/session.
import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { compiled, launch, require } from '../examples/support.mjs';
import { nodeIsAtLeast } from '../stores/support.mjs';
import { freePort } from '../support/ports.mjs';
import { modulesOf, root, writeFiles } from './samples.mjs';

const page = readFileSync(`${root}/docs/servers.md`, 'utf8');
// The deadline that terminates the workers is put out of reach, so they must stop by themselves.
const files = modulesOf('docs/servers.md').map(({ file, code }) => ({
  file,
  code: code.replace(/(?<=terminate\(\)\), )\d+/, '2 ** 30'),
}));
const reusePort = await require(compiled('server/threads')).hasReusePort();

test.runIf(reusePort)(
  'the server keeps one session and one page for its threads, and stops on SIGTERM',
  async () => {
    const port = await freePort();
    const server = launch(process.execPath, ['server.mjs'], {
      cwd: writeFiles('servers', files),
      env: { ...process.env, PORT: port, SESSION_SECRET: 'secret' },
    });
    for (let thread = 0; thread < availableParallelism(); thread++)
      expect(await server.nextLine()).toBe('listening');

    // Each request has a connection of its own, so the system spreads them over the threads.
    const headers = { connection: 'close' };
    let first;
    for (let visits = 1; visits <= 20; visits++) {
      const response = await fetch(`http://127.0.0.1:${port}/pages/news`, { headers });
      headers.cookie ??= response.headers.get('set-cookie').split(';')[0];
      const body = await response.json();
      expect(body).toEqual({ page: (first ??= body.page), visits });
    }
    server.child.kill('SIGTERM');
    expect(await server.ended).toMatchObject({ code: 0, stderr: '' });
  },
);

// A dependency of @fastify/cookie needs Node 22.
test.runIf(nodeIsAtLeast('22'))(
  'with the snippet for @fastify/session, a slow request does not undo a logout',
  async () => {
    const [, snippet] = /^```js\n(import fastifyCookie.*?)^```/ms.exec(page);
    const code = `import fastify from 'fastify';
    export const app = fastify({ trustProxy: true });
    const secret = 's'.repeat(32);
    ${snippet}`;
    const folder = writeFiles('fastify-session', [{ file: 'app.mjs', code }]);
    const { app } = await import(pathToFileURL(`${folder}/app.mjs`).href);
    const [arrived, loggedOut] = [Promise.withResolvers(), Promise.withResolvers()];
    app.get('/login', async ({ session }) => (session.user = 'ada'));
    app.get('/logout', ({ session }) => session.destroy().then(() => ''));
    app.get('/user', async ({ session }) => session.user ?? 'nobody');
    app.get('/slow', () => (arrived.resolve(), loggedOut.promise));

    // The session's cookie is secure by default, so the requests come as if through a proxy that ends TLS.
    const headers = { 'x-forwarded-proto': 'https' };
    const send = (url) => app.inject({ url, headers });
    expect((await send('/user')).cookies).toEqual([]);
    headers.cookie = (await send('/login')).headers['set-cookie'].split(';')[0];
    expect((await send('/user')).body).toBe('ada');
    const slow = Promise.resolve(send('/slow'));
    await arrived.promise;
    await send('/logout');
    loggedOut.resolve('');
    await slow;
    expect((await send('/user')).body).toBe('nobody');
  },
);
