// Settings of a run, and ways to run this folder's modules on other threads and in other processes.
import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { spawn } from '../../support/threads.mjs';

export const soak = Boolean(process.env.ATOMIC_CELLS_SOAK);
export const asan = Boolean(process.env.ATOMIC_CELLS_ASAN);
export const seed = Number(process.env.ATOMIC_CELLS_SEED ?? 1);

/** Whether a child can run as an ordinary user. Node 20.12 refuses every setuid(), so there root cannot. */
export function canRunUnprivileged() {
  if (process.platform === 'win32') return false;
  try {
    if (process.getuid() === 0) process.setuid(0);
    return true;
  } catch (error) {
    if (error.code === 'ERR_INVALID_STATE') return false;
    throw error;
  }
}

/** Gives `below(n)`, a seeded whole number under `n`. */
export function randomFrom(...seeds) {
  let state = seeds.reduce((mixed, each) => Math.imul(mixed ^ each, 0x9e3779b1) + 1, seed);
  return (n) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * n);
  };
}

/** As `spawn`, for a function that a module exports, by its path from here. It gets `(data, tools)`. */
export function spawnExport(file, name, data, options) {
  const url = new URL(file, import.meta.url).href;
  return spawn(
    'async (_, { url, name, data }, tools) => (await import(url))[name](data, tools)',
    { url, name, data },
    options,
  );
}

export const program = (name) => fileURLToPath(new URL(`../programs/${name}`, import.meta.url));

/** Resolves however the process ends. One that hangs is killed after two minutes. */
export function runProcess(file, args, options) {
  return new Promise((resolve) => {
    const settings = { timeout: 120_000, killSignal: 'SIGKILL', ...options };
    const child = execFile(file, args, settings, (_, stdout, stderr) =>
      resolve({ ended: child.signalCode ?? child.exitCode, stdout, stderr }),
    );
  });
}

export const runNode = (args, options) => runProcess(process.execPath, args, options);
