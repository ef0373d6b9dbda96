// Copies of the package in temporary folders, to load in processes of their own.
import { cpSync, mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { onTestFinished } from 'vitest';
import { host } from '../../scripts/prebuilds/targets.mjs';
import { runNode } from '../safety/support/run.mjs';
import { loadedBinaries } from '../support/binaries.mjs';
import { packagePath } from '../support/threads.mjs';

const [tested] = loadedBinaries();

/** A deployed copy: the library, and the binary under test as this platform's prebuild. */
export function deploy() {
  const folder = realpathSync(mkdtempSync(path.join(tmpdir(), 'atomic cells é-')));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  const entry = path.join(folder, 'dist/index.js');
  const binary = path.join(folder, host.binary);
  cpSync(packagePath, entry);
  cpSync(tested, binary);
  return { folder, entry, binary, load: `require(${JSON.stringify(entry)})` };
}

/** Runs a script, free of the settings that point this suite at a binary. */
export function evaluate(script, { flags = [], env } = {}) {
  const clean = { ATOMIC_CELLS_PREBUILD: undefined, PREBUILDS_ONLY: undefined };
  return runNode([...flags, '--eval', script], { env: { ...process.env, ...clean, ...env } });
}

/** Gives 'loaded', or the message of the error that loading throws. */
export async function outcomeOf({ load }, { before = '', ...options } = {}) {
  const { stdout, stderr } = await evaluate(
    `${before};
    try { console.log(new (${load}.Arc)('loaded').value); } catch (error) { console.log(error.message); }`,
    options,
  );
  return stdout.trim() || stderr;
}

const major = Number(process.versions.node.split('.')[0]);

/** Node's flags for the permission model, with this folder readable. */
export const permitting = (folder) => [
  major >= 22 ? '--permission' : '--experimental-permission',
  `--allow-fs-read=${path.join(folder, '*')}`,
];

/** A statement, for an async function, that runs `source` in a worker to its end. */
export const inWorker = (source) =>
  `await require('node:events').once(new (require('node:worker_threads').Worker)(${JSON.stringify(source)}, { eval: true }), 'exit')`;
