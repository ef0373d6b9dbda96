// Where the loader looks for the binary.
import { cpSync, mkdirSync, renameSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { host } from '../../scripts/prebuilds/targets.mjs';
import { deploy, evaluate, outcomeOf, permitting } from './support.mjs';

const linux = test.runIf(process.platform === 'linux');
const otherLibc = host.libc === 'musl' ? 'glibc' : 'musl';

function move(from, to) {
  mkdirSync(path.dirname(to), { recursive: true });
  renameSync(from, to);
}

test('it loads under the permission model, given addons and its own folder alone', async () => {
  const copy = deploy();
  expect(await outcomeOf(copy, { flags: [...permitting(copy.folder), '--allow-addons'] })).toBe('loaded');
});

test.each(['Release', 'Debug'])(
  'a binary in build/%s comes before the prebuild, unless PREBUILDS_ONLY',
  async (kind) => {
    const copy = deploy();
    move(copy.binary, path.join(copy.folder, 'build', kind, 'atomic_cells.node'));
    writeFileSync(copy.binary, 'damaged');
    expect(await outcomeOf(copy)).toBe('loaded');
    expect(await outcomeOf(copy, { env: { PREBUILDS_ONLY: '1' } })).toContain(`refused ${copy.binary}`);
  },
);

test('ATOMIC_CELLS_ADDON names the binary, for workers too', async () => {
  const copy = deploy();
  const given = path.join(copy.folder, 'given.node');
  move(copy.binary, given);
  writeFileSync(copy.binary, 'damaged');
  const inWorker = JSON.stringify(`console.log(${copy.load}.AtomicArc.named('from', 'worker').get())`);
  const { stdout } = await evaluate(`
    process.env.ATOMIC_CELLS_ADDON = ${JSON.stringify(given)};
    ${copy.load}.AtomicArc.named('from', 'main');
    new (require('node:worker_threads').Worker)(${inWorker}, { eval: true });`);
  expect(stdout).toBe('main\n');
});

test('ATOMIC_CELLS_PREBUILD names a folder to search in place of the package', async () => {
  const [copy, other] = [deploy(), deploy()];
  writeFileSync(copy.binary, 'damaged');
  expect(await outcomeOf(copy, { env: { ATOMIC_CELLS_PREBUILD: other.folder } })).toBe('loaded');
});

test('it finds a prebuild beside the executable', async () => {
  const copy = deploy();
  move(copy.binary, path.join(copy.folder, 'bin', host.binary));
  const before = `process.execPath = ${JSON.stringify(path.join(copy.folder, 'bin/app'))}`;
  expect(await outcomeOf(copy, { before })).toBe('loaded');
});

linux.each([
  ['musl', '/lib/ld-musl-x86_64.so.1'],
  ['glibc', '/lib64/ld-linux-x86-64.so.2'],
])("it takes the %s binary when the executable's dynamic linker is %s", async (libc, linker) => {
  const copy = deploy();
  const executable = path.join(copy.folder, 'node');
  writeFileSync(executable, `\x7fELF${'\0'.repeat(800)}${linker}\0`);
  const wanted = copy.binary.replace(`.${host.libc}.`, `.${libc}.`);
  move(copy.binary, wanted);
  writeFileSync(copy.binary.replace(`.${host.libc}.`, libc === 'musl' ? '.glibc.' : '.musl.'), 'damaged');
  expect(await outcomeOf(copy, { before: `process.execPath = ${JSON.stringify(executable)}` })).toBe(
    'loaded',
  );
});

linux('LIBC overrides what it detects', async () => {
  const copy = deploy();
  cpSync(copy.binary, copy.binary.replace(`.${host.libc}.`, `.${otherLibc}.`));
  writeFileSync(copy.binary, 'damaged');
  expect(await outcomeOf(copy, { env: { LIBC: otherLibc } })).toBe('loaded');
});
