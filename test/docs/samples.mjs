// Runs code from the docs as a user would, and holds it to what its comments say that it prints.
import { execFile } from 'node:child_process';
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import ts from 'typescript';
import { expect } from 'vitest';

export const root = fileURLToPath(new URL('../..', import.meta.url));

/** The samples of a page whose first line is a file's name. */
export function modulesOf(page) {
  const samples = readFileSync(path.join(root, page), 'utf8').matchAll(
    /^```js\n(\/\/ (\S+\.mjs)\n.*?)^```/gms,
  );
  return [...samples].map(([, code, file]) => ({ file, code }));
}

/** Writes `files` into a folder inside the package, where 'atomic-cells' resolves. Returns the folder. */
export function writeFiles(name, files) {
  const folder = path.join(root, 'out/samples', name);
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  for (const { file, code } of files) writeFileSync(path.join(folder, file), code);
  return folder;
}

/** Compiles each .mts file to an .mjs beside it, and gives the type errors. */
export function compile(folder, files) {
  const sources = files
    .filter(({ file }) => file.endsWith('.mts'))
    .map(({ file }) => path.join(folder, file));
  const program = ts.createProgram(sources, {
    strict: true,
    skipLibCheck: true,
    module: ts.ModuleKind.Node16,
    target: ts.ScriptTarget.ES2022,
    lib: ['lib.es2022.d.ts'],
    types: ['node'],
  });
  program.emit();
  return ts
    .getPreEmitDiagnostics(program)
    .map(
      ({ file, messageText }) => `${file?.fileName}: ${ts.flattenDiagnosticMessageText(messageText, '\n')}`,
    );
}

export async function expectOutput(folder, { file, code }) {
  const promised = [...code.matchAll(/console\.log\(.*; \/\/ (.*)/g)].flatMap(([, text]) =>
    text.split(', then '),
  );
  const { stdout, stderr } = await promisify(execFile)(process.execPath, [file.replace('.mts', '.mjs')], {
    cwd: folder,
    env: { ...process.env, FORCE_COLOR: '0', NO_COLOR: undefined },
  });
  expect({ printed: stdout.split('\n').slice(0, -1), stderr }).toEqual({ printed: promised, stderr: '' });
}
