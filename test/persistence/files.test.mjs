// How the file is replaced, and what happens when the file system fails or the saver dies.
import * as fs from 'node:fs';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { runInNewContext } from 'node:vm';
import { AtomicMap, AtomicNumber, Mutex, restore, save, stats } from 'atomic-cells';
import { SessionStore } from 'atomic-cells/express-session';
import { expect, onTestFinished, test, vi } from 'vitest';
import { launch } from '../examples/support.mjs';
import { asan, canRunUnprivileged, runNode, runProcess } from '../safety/support/run.mjs';
import { expectRejection } from '../support/checks.mjs';
import { inWorkers, packagePath, spawn } from '../support/threads.mjs';
import { newFile } from './support.mjs';

const isPosix = process.platform !== 'win32';
const saveNumber = (file, number) => save(file, { number: new AtomicNumber(number) });
const besides = (file) => fs.readdirSync(path.dirname(file)).filter((name) => name !== path.basename(file));
const failureOf = (promise) =>
  promise.then(
    () => undefined,
    (error) => error,
  );

async function numberIn(file) {
  const number = new AtomicNumber(-1);
  await restore(file, { number });
  return number.get();
}

/** The arguments with which Node runs `body(cells, data, tools)`, as spawn() does on a thread. */
const script = (body, data) => [
  '--eval',
  `(${body})(require(${JSON.stringify(packagePath)}), ${JSON.stringify(data)}, { post: () => console.log('posted'), require })`,
];

/** Saves, and posts and stops for good when the temporary file has been written. */
function saveAndHang({ AtomicMap, save }, file, { post, require }) {
  require('node:fs').promises.rename = () => (post(), new Promise(() => setInterval(() => {}, 1e6)));
  return save(file, { map: AtomicMap.from([['a', {}]]) });
}

function spyOn(object, method) {
  const spy = vi.spyOn(object, method);
  onTestFinished(() => spy.mockRestore());
  return spy;
}

test('there is no file on a first start, and a restore leaves the file', async () => {
  const file = newFile();
  expect([await restore(file, {}), await restore(path.join(file, 'deeper'), {})]).toEqual([
    undefined,
    undefined,
  ]);
  await saveNumber(pathToFileURL(file), 1);
  expect([await numberIn(file), await numberIn(pathToFileURL(file)), besides(file)]).toEqual([1, 1, []]);
});

test.runIf(isPosix)('only the owner may read the file, whatever the old one allowed', async () => {
  const file = newFile();
  fs.writeFileSync(file, '', { mode: 0o666 });
  await saveNumber(file, 1);
  expect(fs.statSync(file).mode & 0o777).toBe(0o600);
});

test.runIf(isPosix)('the file is flushed before the rename, and the folder after', async () => {
  const [file, steps] = [newFile(), []];
  const { open } = fs.promises;
  spyOn(fs.promises, 'open').mockImplementation(async (name, ...rest) => {
    const handle = await open(name, ...rest);
    const sync = handle.sync.bind(handle);
    const step = name === path.dirname(file) ? 'folder' : 'file';
    return Object.assign(handle, { sync: () => sync().then(() => steps.push([step, fs.existsSync(file)])) });
  });
  await saveNumber(file, 1);
  expect(steps).toEqual([
    ['file', false],
    ['folder', true],
  ]);
});

test('a flush that fails in the middle of a large save fails that save', async () => {
  const file = newFile();
  await saveNumber(file, 1);
  const handle = await fs.promises.open(file);
  await handle.close();
  const failure = Object.assign(new Error('EIO: i/o error'), { code: 'EIO', syscall: 'fdatasync' });
  spyOn(Object.getPrototypeOf(handle), 'datasync').mockRejectedValueOnce(failure);
  const large = AtomicMap.from([['a', 'x'.repeat(2e7)]]);
  expect(await failureOf(save(file, { large }))).toMatchObject({ code: 'EIO', path: file });
  expect([await numberIn(file), besides(file)]).toEqual([1, []]);
});

test.runIf(isPosix)('a symbolic link is followed, even before its file exists', async () => {
  const [link, file] = [newFile(), newFile()];
  fs.symlinkSync(path.relative(path.dirname(link), file), link);
  for (const number of [1, 2]) await saveNumber(link, number);
  expect([fs.lstatSync(link).isSymbolicLink(), await numberIn(file)]).toEqual([true, 2]);
});

test.runIf(isPosix).each([
  ['one byte', 'x'.repeat(255)],
  ['four bytes', `x${'\u{1f4be}'.repeat(63)}`],
])('a name may be as long as the system allows, in characters of %s', async (_, name) => {
  const file = path.join(path.dirname(newFile()), name);
  const thread = spawn(saveAndHang, file);
  await thread.next();
  await thread.terminate();
  expect(besides(file)).toHaveLength(1);
  await saveNumber(file, 1);
  expect([await numberIn(file), besides(file)]).toEqual([1, []]);
});

test.runIf(isPosix)('a named pipe is neither replaced nor waited for', async () => {
  const pipe = newFile();
  await runProcess('mkfifo', [pipe]);
  await expectRejection(saveNumber(pipe, 1), 'INVALID_ARGUMENT', /not a file/);
  expect(await failureOf(numberIn(pipe))).toMatchObject({ code: 'ESPIPE', path: pipe });
});

test("a missing folder, or a folder in place of the file, is Node's own error with the path", async () => {
  const folder = newFile();
  const inside = path.join(folder, 'state');
  expect(await failureOf(saveNumber(inside, 1))).toMatchObject({ code: 'ENOENT', path: inside });
  fs.mkdirSync(folder);
  const expected = {
    code: expect.stringMatching(/EISDIR|EPERM/),
    path: folder,
    message: expect.stringContaining(folder),
  };
  expect(await failureOf(saveNumber(folder, 1))).toMatchObject(expected);
  expect(await failureOf(numberIn(folder))).toMatchObject(expected);
  expect(besides(folder)).toEqual([]);
});

test.runIf(isPosix)('a write that fails part of the way leaves the old file, and nothing else', async () => {
  const file = newFile();
  await saveNumber(file, 1);
  const body = ({ AtomicArc, save }, file) =>
    save(file, { large: new AtomicArc('x'.repeat(5e6)) }).catch(({ code, path, message }) =>
      console.log(code, path === file, message.includes(file)),
    );
  // A limit on the size of files fails a write as a full disk does.
  const limited = ['-c', 'ulimit -f 3000 && exec "$@"', 'sh', process.execPath, ...script(body, file)];
  expect(await runProcess('sh', limited)).toEqual({ ended: 0, stdout: 'EFBIG true true\n', stderr: '' });
  expect([await numberIn(file), besides(file)]).toEqual([1, []]);
});

test.runIf(canRunUnprivileged())('without permission, both calls give EACCES', async () => {
  const file = newFile();
  await saveNumber(file, 1);
  const body = async ({ save, restore }, file) => {
    if (process.getuid() === 0) process.setuid(65534);
    for (const call of [save, restore])
      await call(file, {}).catch((e) => console.log(e.code, e.path === file));
  };
  fs.chmodSync(path.dirname(file), 0);
  const { stdout } = await runNode(script(body, file));
  fs.chmodSync(path.dirname(file), 0o700);
  expect([stdout, await numberIn(file)]).toEqual(['EACCES true\nEACCES true\n', 1]);
});

test.each(['process', 'thread'])(
  "a save leaves a live %s's temporary file alone, and removes a dead one's",
  async (kind) => {
    const file = newFile();
    fs.writeFileSync(`${file}.backup.tmp`, '');
    const before = stats();
    for (let round = 0; round < 2; round++) {
      const child = kind === 'process' && launch(process.execPath, script(saveAndHang, file));
      const thread = child ? undefined : spawn(saveAndHang, file);
      await (child ? child.nextLine() : thread.next());
      if (round === 0) await saveNumber(file, 1);
      expect(besides(file)).toHaveLength(2);
      await (child ? (child.child.kill('SIGKILL'), child.ended) : thread.terminate());
    }
    // The end of the thread has freed its map. A collection may have freed more.
    expect(stats().values).toBeLessThanOrEqual(before.values);
    expect(await numberIn(file)).toBe(1);
    await saveNumber(file, 2);
    expect(besides(file)).toEqual(['state.backup.tmp']);
  },
);

test('a temporary file is removed although its process ID has been reused', async () => {
  const file = newFile();
  for (const pid of [process.pid, process.ppid]) fs.writeFileSync(`${file}.${pid}-0123456789ab.tmp`, '');
  fs.utimesSync(`${file}.${process.ppid}-0123456789ab.tmp`, 0, 0);
  await saveNumber(file, 1);
  expect(besides(file)).toEqual([]);
});

test('a save whose temporary file is removed by another container writes it again', async () => {
  const file = newFile();
  const { rename } = fs.promises;
  spyOn(fs.promises, 'rename').mockImplementationOnce((from, to) => (fs.unlinkSync(from), rename(from, to)));
  expect(await saveNumber(file, 1)).toEqual({ number: { count: 1, skipped: 0 } });
  expect(await numberIn(file)).toBe(1);
});

test("of one thread's saves to a path, the last one called wins, even after a failure", async () => {
  const file = newFile();
  const slow = { number: new AtomicNumber(1), large: AtomicMap.from([['a', 'x'.repeat(2e7)]]) };
  spyOn(fs.promises, 'rename').mockRejectedValueOnce(new Error('failed'));
  const outcomes = await Promise.allSettled([saveNumber(file, 0), save(file, slow), saveNumber(file, 2)]);
  expect(outcomes.map(({ status }) => status)).toEqual(['rejected', 'fulfilled', 'fulfilled']);
  expect(await numberIn(file)).toBe(2);
});

test('threads that save to one path at once all succeed, and always leave one whole file', async () => {
  const file = newFile();
  const results = await inWorkers(
    3,
    async ({ AtomicMap, restore, save }, { file, index, count, gate }, { meet }) => {
      const map = AtomicMap.from(Array.from({ length: 2000 }, (_, key) => [key, index]));
      const seen = [];
      meet(gate, count);
      for (let round = 0; round < 8; round++) {
        const copy = new AtomicMap();
        await save(file, { map });
        await restore(file, { map: copy });
        seen.push([copy.size, new Set(copy.values()).size]);
      }
      return seen;
    },
    { file },
  );
  expect([results.flat(), besides(file)]).toEqual([Array(24).fill([2000, 1]), []]);
});

// AddressSanitizer reserves terabytes of addresses, and an emulator shares the cap with its guest.
test.runIf(process.platform === 'linux' && !asan && !/launchers/.test(process.execPath))(
  'if memory runs out, the error says what was restored',
  async () => {
    const body = async ({ AtomicArc, AtomicMap, restore, save, SharedBytes }, file) => {
      const kept = [new AtomicArc([SharedBytes.alloc(2 ** 26)])];
      await save(file, {
        first: AtomicMap.from([
          ['a', 1],
          ['b', 2],
        ]),
        second: kept[0],
      });
      const cells = { first: new AtomicMap(), second: new AtomicArc('old') };
      try {
        for (;;) kept.push(SharedBytes.alloc(2 ** 24));
      } catch {
        for (const each of kept.splice(-2)) each.dispose();
      }
      const { code, message } = await restore(file, cells).catch((error) => error);
      for (const each of kept) each.dispose();
      console.log(code, message.replace(file, 'FILE'), cells.first.size, cells.second.get());
    };
    const node = [process.execPath, '--single-threaded', ...script(body, newFile())];
    const env = { ...process.env, MALLOC_ARENA_MAX: '1' };
    expect(await runProcess('sh', ['-c', 'ulimit -v 3145728 && exec "$@"', 'sh', ...node], { env })).toEqual({
      ended: 0,
      stdout:
        'ERR_CELL_LIMIT FILE could not be restored, as memory ran out. These were restored, and stay in their ' +
        'cells: 2 of "first", 0 of "second". 2 old\n',
      stderr: '',
    });
  },
);

test("the cells may be a module's exports, or an object of another realm", async () => {
  const file = newFile();
  const body = async ({ AtomicNumber, save }, file) => {
    globalThis.number = new AtomicNumber(1);
    await save(file, await eval('import("data:text/javascript,export const { number } = globalThis")'));
  };
  expect(await runNode(script(body, file))).toMatchObject({ ended: 0, stderr: '' });
  expect(await numberIn(file)).toBe(1);
  await save(file, runInNewContext('({ number })', { number: new AtomicNumber(2) }));
  expect(await numberIn(file)).toBe(2);
});

test.each([save, restore])('$name refuses bad arguments, and writes nothing', async (call) => {
  const [file, map, disposed] = [newFile(), new AtomicMap(), new AtomicMap()];
  disposed.dispose();
  for (const name of [undefined, '', 3, 'a\0b', new URL('https://example.com/a')]) {
    await expectRejection(call(name, { map }), 'INVALID_ARGUMENT', /^path must be/);
  }
  class State {
    get map() {
      return map;
    }
  }
  const containers = [[map], new Map([['map', map]]), Promise.resolve({ map }), new State()];
  for (const cells of [undefined, null, map, ...containers]) {
    await expectRejection(call(file, cells), 'INVALID_ARGUMENT', /^cells must be a plain object/);
  }
  const store = new SessionStore({ name: 'refused' });
  await expectRejection(call(file, { store }), 'INVALID_ARGUMENT', /"store".*pass its `map`/);
  await expectRejection(call(file, { map, lock: new Mutex(0) }), 'INVALID_ARGUMENT', /"lock".*is Mutex/);
  await expectRejection(call(file, { missing: undefined }), 'INVALID_ARGUMENT', /"missing".*not undefined/);
  await expectRejection(call(file, { ['x'.repeat(65_537)]: map }), 'INVALID_ARGUMENT', /label/);
  await expectRejection(call(file, { disposed }), 'DISPOSED');
  expect(fs.readdirSync(path.dirname(file))).toEqual([]);
});

test('loading the package loads no module for these calls', async () => {
  const body = `require('node:fs'); const before = process.moduleLoadList.length; require(${JSON.stringify(packagePath)});
    console.log(process.moduleLoadList.slice(before).filter((name) => /promises|crypto| url$/.test(name)))`;
  expect((await runNode(['--eval', body])).stdout).toBe('[]\n');
});
