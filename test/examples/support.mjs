// Runs the compiled examples as users do, in processes of their own.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { createInterface } from 'node:readline';
import { onTestFinished } from 'vitest';

export const require = createRequire(import.meta.url);

/** The path of a compiled file, such as `ledger/main`. */
export const compiled = (name) => require.resolve(`../../out/examples/${name}.js`);

/** A folder that lasts as long as the test. */
export function scratch() {
  const folder = realpathSync(mkdtempSync(path.join(tmpdir(), 'atomic-cells-')));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

function linesOf(stream) {
  const lines = createInterface(stream)[Symbol.asyncIterator]();
  return async () => (await lines.next()).value;
}

/**
 * Starts a process that lasts at most as long as the test. `nextLine()` and `nextError()` read its stdout and
 * stderr, and give `undefined` at their end. `ended` gives `{ code, signal, stdout, stderr }`.
 */
export function launch(command, args, options) {
  const child = spawn(command, args, options);
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
  }
  const ended = once(child, 'close').then(([code, signal]) => ({ code, signal, ...output }));
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await ended;
  });
  return { child, ended, nextLine: linesOf(child.stdout), nextError: linesOf(child.stderr) };
}

export function start(example, args = [], { nodeArgs = [], ...options } = {}) {
  return launch(process.execPath, [...nodeArgs, compiled(`${example}/main`), ...args], options);
}

export const run = (example, args, options) => start(example, args, options).ended;
