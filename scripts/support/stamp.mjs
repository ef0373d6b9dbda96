// Skips a build step whose inputs have the same content as when it last succeeded.
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { exclusively } from './exclusive.mjs';
import { root } from './run.mjs';

/**
 * Every file at or under these paths, in a fixed order, without installed packages.
 * @param {string[]} paths Relative to the checkout, as the results are.
 * @returns {string[]}
 */
export function filesIn(paths) {
  return paths.flatMap((entry) => {
    const full = path.join(root, entry);
    const stats = statSync(full, { throwIfNoEntry: false });
    if (!stats?.isDirectory()) return stats ? [entry] : [];
    const names = readdirSync(full).filter((name) => name !== 'node_modules');
    return filesIn(names.sort().map((name) => `${entry}/${name}`));
  });
}

/**
 * A hash of the names and content of all files at or under these paths.
 * @param {string[]} paths
 */
export function digest(paths) {
  const hash = createHash('sha256');
  for (const file of filesIn(paths)) {
    const content = readFileSync(path.join(root, file));
    hash.update(`${file}\0${content.length}\0`).update(content);
  }
  return hash.digest('hex');
}

/**
 * @typedef {object} Step
 * @property {string} name Names the step's stamp.
 * @property {string} message Shown when the step has to run.
 * @property {string[]} inputs Files and folders, relative to the checkout.
 * @property {string[]} outputs The step runs again if one of these is missing or was changed.
 * @property {unknown} [settings] Whatever else the result depends on.
 */

/**
 * Runs `action` unless the step is up to date. If another process is running the step, this waits for it.
 * @param {Step} step
 * @param {() => Promise<unknown>} action
 */
export async function whenStale({ name, message, inputs, outputs, settings }, action) {
  const stamp = path.join(root, 'out/stamps', name);
  // Hashed before the action, so that a file saved while it runs makes the step stale again.
  const sources = digest(inputs);
  const state = () => JSON.stringify([sources, digest(outputs), settings, process.platform, process.arch]);
  await exclusively(stamp, async () => {
    if (existsSync(stamp) && readFileSync(stamp, 'utf8') === state()) return;
    console.error(message);
    rmSync(stamp, { force: true });
    await action();
    mkdirSync(path.dirname(stamp), { recursive: true });
    writeFileSync(stamp, state());
  });
}
