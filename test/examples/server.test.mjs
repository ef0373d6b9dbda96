import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { createServer } from 'node:net';
import path from 'node:path';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { compiled, require, run, scratch, start } from './support.mjs';

const { hasReusePort, ServerThreads } = require(compiled('server/threads'));
const reusePort = await hasReusePort();

/** `fetch` cannot connect under wine. */
const bodyOf = async (url) => text((await once(get(url, { agent: false }), 'response'))[0]);

test('it checks itself, on one port if there is reusePort, and otherwise says why not', async () => {
  const { code, stdout, stderr } = await run('server', ['--threads', '2']);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout.match(/^ok /gm)).toHaveLength(9);
  expect(stdout).toContain('100 requests served, 200 refused');
  expect([stdout.match(/http:/g).length, stdout.includes('lacks reusePort')]).toEqual(
    reusePort ? [1, false] : [2, true],
  );
});

test('its checks fail if the threads do not share their state', async () => {
  const nodeArgs = ['--require', require.resolve('./private-maps.cjs')];
  const { code, stdout } = await run('server', ['--threads', '2'], { nodeArgs });
  // The first four checks are about sharing. The shutdown check may pass or fail: with reusePort, its request
  // can reach a thread that does not know its session, and that has used up the limit for its address.
  // The restart's checks fail because the main thread, which saves, has seen none of the state.
  const failed = Array(4).fill('FAILED');
  const outcomes = stdout.match(/^(ok|FAILED)(?= )/gm);
  expect([code, outcomes]).toEqual([1, [...failed, expect.any(String), ...failed]]);
});

test.runIf(process.platform === 'linux')('reusePort is found on the Nodes that have it', () => {
  const [major, minor] = process.versions.node.split('.').map(Number);
  expect(reusePort).toBe(major > 23 || (major === 23 && minor >= 1) || (major === 22 && minor >= 12));
});

test.skipIf(process.platform === 'win32')(
  '--serve serves pages and metrics until SIGTERM, and then ends cleanly',
  async () => {
    const server = start('server', ['--serve', '--threads', '1'], { cwd: scratch() });
    if (!reusePort) await server.nextLine();
    const [url] = /http:\S+/.exec(await server.nextLine());
    expect(await bodyOf(`${url}/pages/news`)).toMatch(/^Hello, stranger.\nnews, rendered/);
    // There are more scrapes here than the rate limit allows.
    for (let scrape = 0; scrape <= 100; scrape++) {
      expect(await bodyOf(`${url}/metrics`)).toContain('atomic_cells_map_loads_total{name="pages"} 1\n');
    }
    server.child.kill('SIGTERM');
    expect(await server.ended).toMatchObject({ code: 0, stderr: '' });
  },
);

test.skipIf(process.platform === 'win32')(
  'at SIGTERM, --serve saves its state for the next start',
  async () => {
    const file = path.join(scratch(), 'state');
    const pages = [];
    for (let run = 0; run < 2; run++) {
      const server = start('server', ['--serve', '--threads', '1', '--file', file]);
      if (!reusePort) await server.nextLine();
      const [url] = /http:\S+/.exec(await server.nextLine());
      pages.push(await bodyOf(`${url}/pages/news`));
      server.child.kill('SIGTERM');
      expect(await server.ended).toMatchObject({ code: 0, stderr: '' });
    }
    expect(pages[0]).toMatch(/^Hello, stranger.\nnews, rendered/);
    expect(pages[1]).toBe(pages[0]);
  },
);

test('a port that is taken, or a bad flag, ends it with the cause', async () => {
  const other = createServer().listen(0, '127.0.0.1');
  onTestFinished(() => other.close());
  await once(other, 'listening');
  const taken = await run('server', ['--port', String(other.address().port)]);
  expect(taken).toMatchObject({ code: 1, stderr: expect.stringContaining('EADDRINUSE') });
  const bad = await run('server', ['--threads', 'many']);
  expect(bad).toMatchObject({ code: 1, stderr: expect.stringContaining('--threads must be a whole number') });
});

test('a thread that throws is reported, and is replaced on the same port', async () => {
  const file = path.join(scratch(), 'worker.cjs');
  writeFileSync(
    file,
    `require(${JSON.stringify(compiled('server/threads'))}).serveInThread(() => (request, response) => {
      if (request.url === '/throw') throw new Error('A bug');
      response.end('alive');
    });`,
  );
  const threads = await ServerThreads.start({ file, count: 1, port: 0, reusePort });
  onTestFinished(() => threads.stop());
  const url = `http://127.0.0.1:${threads.ports[0]}`;
  const events = Promise.all([once(threads, 'died'), once(threads, 'restarted')]);
  await expect(bodyOf(`${url}/throw`)).rejects.toMatchObject({ code: 'ECONNRESET' });
  expect((await events)[0][0].message).toBe('A bug');
  expect(await bodyOf(url)).toBe('alive');
});
