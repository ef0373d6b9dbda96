import { once } from 'node:events';
import { mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { compiled, launch, scratch, start } from './support.mjs';

// Windows has no signals to send, and needs a privilege to make a symlink.
const posix = test.skipIf(process.platform === 'win32');

async function serve(file) {
  const server = start('live-config', ['--serve', file]);
  const url = /http:\S+/.exec(await server.nextLine())[0];
  await server.nextLine();
  const live = async () => (await fetch(url)).json();
  let version = 1;
  return {
    ...server,
    url,
    live,
    async expectReload(settings) {
      expect(await server.nextLine()).toBe(`Reloaded: version ${++version} is live.`);
      expect(await live()).toEqual({ version, settings });
    },
    async expectKept(settings, cause) {
      // A slow machine may also catch a save halfway, and say so.
      let line;
      do line = await server.nextError();
      while (line !== undefined && !line.includes(cause));
      expect(line).toContain(`Version ${version} stays live.`);
      expect(await live()).toEqual({ version, settings });
    },
  };
}

function saveByRename(file, content) {
  writeFileSync(`${file}.tmp`, content);
  renameSync(`${file}.tmp`, file);
}

function configFile(content) {
  const file = path.join(scratch(), 'config.json');
  writeFileSync(file, content);
  return file;
}

test('each kind of save goes live, and each bad one leaves the last good config', async () => {
  const file = configFile('{"n":1}');
  const server = await serve(file);
  expect(new URL(server.url).hostname).toBe('127.0.0.1');
  expect(await server.live()).toEqual({ version: 1, settings: { n: 1 } });

  writeFileSync(file, '{"n":2}');
  await server.expectReload({ n: 2 });
  for (const n of [3, 4]) {
    saveByRename(file, `{"n":${n}}`);
    await server.expectReload({ n });
  }

  writeFileSync(file, '{"n":\n5,}');
  await server.expectKept({ n: 4 }, 'line 2, column 3');
  saveByRename(file, '['.repeat(2000) + ']'.repeat(2000));
  await server.expectKept({ n: 4 }, 'over 1,000 levels deep');
  writeFileSync(file, '{"n":4}');
  await server.expectReload({ n: 4 });

  rmSync(path.dirname(file), { recursive: true });
  await server.expectKept({ n: 4 }, 'no such file');
  mkdirSync(path.dirname(file));
  writeFileSync(file, Buffer.from('\ufeff["é"]', 'utf16le'));
  await server.expectReload(['é']);
  writeFileSync(file, 'null');
  await server.expectReload(null);
});

posix('a symlink is followed when its target is saved, and when it is pointed elsewhere', async () => {
  const [first, second] = [configFile('1'), configFile('4')];
  const link = path.join(scratch(), 'link.json');
  symlinkSync(first, link);
  const server = await serve(link);

  writeFileSync(first, '2');
  await server.expectReload(2);
  saveByRename(first, '3');
  await server.expectReload(3);
  symlinkSync(second, `${link}.tmp`);
  renameSync(`${link}.tmp`, link);
  await server.expectReload(4);
  writeFileSync(second, '5');
  await server.expectReload(5);
});

posix.each(['SIGINT', 'SIGTERM'])('%s ends it cleanly, even with a request half sent', async (signal) => {
  const server = await serve(configFile('{}'));
  const socket = connect(Number(new URL(server.url).port), '127.0.0.1').on('error', () => {});
  await once(socket, 'connect');
  socket.write('GET / HTTP/1.1\r\n');
  await server.live();

  server.child.kill(signal);
  expect(await server.nextLine()).toBe('Stopped.');
  expect(await server.ended).toMatchObject({ code: 0, stderr: '' });
});

posix('it stops when the shell that npm start ran it in is killed', async () => {
  const args = [
    '-c',
    '"$@" & echo $! >&2; wait',
    'sh',
    process.execPath,
    compiled('live-config/main'),
    '--serve',
  ];
  const shell = launch('sh', args, { env: { ...process.env, npm_lifecycle_event: 'start' } });
  const pid = Number(await shell.nextError());
  let ended;
  onTestFinished(() => void (ended || process.kill(pid, 'SIGKILL')));
  expect(await shell.nextLine()).toMatch(/^Serving /);

  shell.child.kill('SIGTERM');
  ended = await shell.ended;
  expect(ended.stdout).toMatch(/Stopped\.\n$/);
});
