// Adds the parts that docs/operations.md gives for a restart to the server of docs/servers.md, and runs it.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { compiled, launch, require } from '../examples/support.mjs';
import { freePort } from '../support/ports.mjs';
import { expectOutput, modulesOf, root, writeFiles } from './samples.mjs';

const read = (page) => readFileSync(`${root}/docs/${page}.md`, 'utf8');
const [state] = modulesOf('docs/operations.md');
const [app, server] = modulesOf('docs/servers.md');
const threads = (await require(compiled('server/threads')).hasReusePort()) ? 2 : 1;

/** The text of server.mjs before which each part goes, by the part's first line. */
const PLACES = {
  '// At the top:': 'import { availableParallelism }',
  '// In the main thread, before it starts the workers:': 'for (let count = 0',
  '// In the main thread, before its process.exit():': 'process.exit();\n',
  '// In a worker, before it listens:': 'const server = app.listen',
  '// In a worker, before its process.exit():': 'process.exit(); // In a worker',
};

function serverWithParts() {
  const parts = /^```js\n(\/\/ At the top:.*?)^```/ms.exec(read('operations'))[1].split('\n\n');
  let code = server.code.replace('availableParallelism();', `${threads};`);
  for (const part of parts) {
    const place = PLACES[part.split('\n')[0]];
    expect(code).toContain(place);
    code = code.replace(place, () => `${part}\n${place}`);
  }
  return `${code}
    function deliver(id) {
      if (process.env.UPSTREAM === 'silent') return new Promise(() => {});
      console.log('delivered ' + id);
    }`;
}

const routes = `
  import { mail } from './state.mjs';
  app.post('/mail/:id', ({ params }, response) => (mail.send(params.id), response.sendStatus(202)));
  app.post('/home', (_, response) => (pages.set('home', 'kept', { ttl: 3_600_000 }), response.end()));
  app.get('/hang', (_, response) => response.flushHeaders());`;

// Windows has no SIGTERM that a process can handle.
test.skipIf(process.platform === 'win32')(
  'a restart under traffic keeps the session, a page and every accepted job, though jobs and a request hang',
  async () => {
    const files = [state, { ...app, code: app.code + routes }, { ...server, code: serverWithParts() }];
    const cwd = writeFiles('restart', files);
    const PORT = await freePort();
    function start(UPSTREAM) {
      const env = { ...process.env, PORT, UPSTREAM, SESSION_SECRET: 'secret' };
      return launch(process.execPath, ['server.mjs'], { cwd, env });
    }
    const headers = { connection: 'close' };
    const request = (path, method) => fetch(`http://127.0.0.1:${PORT}${path}`, { method, headers });

    const first = start('silent');
    for (let thread = 0; thread < threads; thread++) expect(await first.nextLine()).toBe('listening');
    const visit = await request('/pages/news');
    headers.cookie = visit.headers.get('set-cookie').split(';')[0];
    expect(await visit.json()).toMatchObject({ visits: 1 });
    await (await request('/home', 'POST')).text();
    const hanging = (await request('/hang')).text().catch(() => {});
    const undelivered = new Set();
    // The app admits 100 requests a minute.
    for (let id = 0; id < 90; id++) {
      if (id === 20) first.child.kill('SIGTERM');
      const response = await request(`/mail/${id}`, 'POST').catch(() => undefined);
      if (response === undefined) break;
      expect(await response.text()).toBe('Accepted');
      undelivered.add(`delivered ${id}`);
    }
    expect(undelivered.size).toBeGreaterThanOrEqual(20);
    expect(await first.ended).toMatchObject({ code: 0 });
    await hanging;

    const second = start('well');
    for (let listening = 0; listening < threads || undelivered.size > 0;) {
      const line = await second.nextLine();
      expect(line).toMatch(/^(listening|delivered \d+)$/);
      if (line === 'listening') listening++;
      undelivered.delete(line);
    }
    expect(await (await request('/pages/home')).json()).toEqual({ page: 'kept', visits: 2 });
    second.child.kill('SIGTERM');
    expect(await second.ended).toMatchObject({ code: 0, stderr: '' });
  },
);

test('the advice of docs/channels.md for failed jobs sends them again, behind any backlog', async () => {
  const [, resend] = /`(for \(const job of mail\.takeFailed.*?)`/.exec(read('channels'));
  const code = `import { mail } from './state.mjs';
    process.removeAllListeners('warning');
    mail.send('failed');
    const stop = new AbortController();
    const fail = async (_, job) => {
      job.noRetry();
      throw new Error('Refused.');
    };
    await mail.consumeAsync(fail, { signal: stop.signal, onError: () => stop.abort() }).catch(() => {});
    for (let count = 0; count < 20_000; count++) mail.send(count);
    ${resend};
    console.log(mail.stats().failed, mail.size, mail.drain().at(-1)); // 0 20001 failed`;
  const program = { file: 'main.mjs', code };
  await expectOutput(writeFiles('resend', [state, program]), program);
});
