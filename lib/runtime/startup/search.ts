// Finds the addon's binary. This code runs as part of dist/index.js, so `__dirname` is the folder dist.
import { existsSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { getEnvironmentData, setEnvironmentData } from 'node:worker_threads';
import { libc } from './libc';

/**
 * Returns the path in ATOMIC_CELLS_ADDON, or else the first candidate that exists. The result is stored as
 * environment data, so that workers started by this thread do not search again.
 */
export function findBinary(): string | undefined {
  const given = process.env.ATOMIC_CELLS_ADDON;
  if (given) return resolve(given);
  const key = `atomic-cells binary for ${__dirname}`;
  const inherited = getEnvironmentData(key);
  if (typeof inherited === 'string') return inherited;
  for (const file of candidates()) {
    if (!exists(file)) continue;
    setEnvironmentData(key, file);
    return file;
  }
  return undefined;
}

/**
 * The paths to try, in order: a binary compiled on this machine, the package's prebuild, and a prebuild
 * beside the executable. ATOMIC_CELLS_PREBUILD and PREBUILDS_ONLY have the same meaning here as in
 * node-gyp-build.
 *
 * File tracers, as in Next.js and Vercel, deploy only files whose paths they can read in the source.
 * So keep each `join(__dirname, ...)` literal.
 */
export function* candidates(): Generator<string> {
  const { ATOMIC_CELLS_PREBUILD: elsewhere, PREBUILDS_ONLY } = process.env;
  if (!PREBUILDS_ONLY) {
    if (elsewhere) {
      yield resolve(elsewhere, 'build/Release/atomic_cells.node');
      yield resolve(elsewhere, 'build/Debug/atomic_cells.node');
    } else {
      yield join(__dirname, '../build/Release/atomic_cells.node');
      yield join(__dirname, '../build/Debug/atomic_cells.node');
    }
  }
  const tag = process.platform === 'linux' ? `.${libc()}` : '';
  const prebuild = `${process.platform}-${process.arch}/atomic-cells${tag}.node`;
  const prebuilds = elsewhere ? resolve(elsewhere, 'prebuilds') : join(__dirname, '../prebuilds');
  yield join(prebuilds, prebuild);
  yield join(dirname(process.execPath), 'prebuilds', prebuild);
}

function exists(file: string): boolean {
  try {
    return existsSync(file);
  } catch {
    // The permission model forbids access to this path. If no binary is found, the error says so.
    return false;
  }
}
