// Each way for the load to fail gets an error with its own cause and fix. Only the error for a missing binary
// asks for a compiler.
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { deploy, outcomeOf, permitting } from './support.mjs';

/** A copy as npm installs it: with the sources, so that an error could advise compiling. */
function install() {
  const copy = deploy();
  mkdirSync(path.join(copy.folder, 'native/binding'), { recursive: true });
  return copy;
}

function expectCure(message, cure) {
  expect(message).toContain(
    `atomic-cells cannot load its native addon on ${process.platform}-${process.arch}`,
  );
  expect(message).toContain(cure);
  expect(message).not.toContain('Python');
}

const refusing = (reason) =>
  `process.dlopen = () => { throw Object.assign(new Error(${JSON.stringify(reason)}), { code: 'ERR_DLOPEN_FAILED' }); }`;

test('--no-addons is named', async () => {
  expectCure(await outcomeOf(install(), { flags: ['--no-addons'] }), 'Remove --no-addons');
});

test('the permission model without addons is told to allow them', async () => {
  const copy = install();
  expectCure(await outcomeOf(copy, { flags: permitting(copy.folder) }), '--allow-addons');
});

test('the permission model that hides the binary is told to allow reading it', async () => {
  const copy = install();
  const flags = [...permitting(path.dirname(copy.entry)), '--allow-addons'];
  expectCure(
    await outcomeOf(copy, { flags }),
    `reading ${copy.binary}. Add the package's folder to --allow-fs-read`,
  );
});

test.each([
  ['short', 'damaged'],
  ['long', 'damaged'.repeat(1000)],
])('a %s damaged binary is to be installed again', async (_, content) => {
  const copy = install();
  writeFileSync(copy.binary, content);
  const message = await outcomeOf(copy);
  expectCure(message, 'Install atomic-cells again');
  expect(message).toContain(copy.binary);
});

test.each([
  ['failed to map segment from shared object', 'mounted noexec'],
  ['libgcc_s.so.1: cannot open shared object file: No such file or directory', 'Install the library'],
  ['Error loading shared library libgcc_s.so.1: No such file or directory', 'Install the library'],
  ['code signature not valid for use in process: mapped file has no Team ID', 'Sign the file'],
  ['An Application Control policy has blocked this file.', 'Sign the file'],
  ['undefined symbol: napi_type_tag_object', 'does not offer Node-API 8'],
  ['A dynamic link library (DLL) initialization routine failed.', 'does not offer Node-API 8'],
])('a system that says "%s" is quoted, with the cure', async (reason, cure) => {
  const message = await outcomeOf(install(), { before: refusing(reason) });
  expectCure(message, cure);
  expect(message).toContain(reason);
});

test('Electron is told that it is not supported', async () => {
  const before = `Object.defineProperty(process.versions, 'electron', { value: '40.0.0' }); ${refusing('No.')}`;
  expectCure(await outcomeOf(install(), { before }), 'Electron is not supported');
});

test('ATOMIC_CELLS_ADDON is blamed for a file that is not there', async () => {
  const copy = install();
  const missing = path.join(copy.folder, 'missing.node');
  const message = await outcomeOf(copy, { env: { ATOMIC_CELLS_ADDON: missing } });
  expectCure(message, `There is no ${missing}. Check ATOMIC_CELLS_ADDON`);
});

test('a deployment that left out the binary is told which file it lacks', async () => {
  const copy = deploy();
  rmSync(copy.binary);
  const message = await outcomeOf(copy);
  expectCure(message, 'mark atomic-cells as external');
  expect(message).toContain(`There is no ${copy.binary}`);
});

test('an install with no binary for this platform is told how to compile one', async () => {
  const copy = install();
  rmSync(copy.binary);
  expect(await outcomeOf(copy)).toContain(`npm --prefix "${copy.folder}" run compile`);
});
