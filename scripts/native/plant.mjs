// Plants one bug in a copy of the core, and checks that the test meant for it fails.
import { cpSync, existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { Failure, root } from '../support/run.mjs';
import { build, execute, outFolder, variants } from './programs.mjs';

/**
 * @typedef {object} Bug
 * @property {string} name
 * @property {string} file In the folder `native`.
 * @property {[string, string][]} edits Text that occurs once in the file, and what replaces it.
 * @property {[import('./programs.mjs').Variant, string, string]} test Variant, program, part of a test's name.
 * @property {RegExp} finding What the output of the failing test must match.
 */

/** @param {string} file Relative to the checkout. */
function read(file) {
  if (!existsSync(path.join(root, file))) throw new Failure(`There is no file ${file}.`);
  return readFileSync(path.join(root, file), 'utf8');
}

/**
 * The text of the bug's file with the bug in it. Throws if an edit no longer applies, or if the test that
 * must catch the bug is gone. It compiles nothing.
 * @param {Bug} bug
 */
export function plantedSource({ file, edits, test: [variant, program, test] }) {
  const testFile = `test/native/${variants[variant].folder}/${program}.cc`;
  // A long name may be split into adjacent string literals.
  const joined = read(testFile).replaceAll(/"\s+"/g, '');
  const names = [...joined.matchAll(/^[A-Z_]+\(\s*"(.*)"/gm)];
  if (!names.some(([, name]) => name.includes(test))) {
    throw new Failure(`No test in ${testFile} has "${test}" in its name.`);
  }
  return edits.reduce(
    (source, [before, after]) => {
      const pieces = source.split(before);
      if (pieces.length === 2) return pieces.join(after);
      throw new Failure(`The patch no longer applies. ${file} has ${pieces.length - 1} of: ${before}`);
    },
    read(`native/${file}`),
  );
}

/**
 * Rejects if the bug cannot be planted, does not compile or survives.
 * @param {Bug} bug
 * @returns {Promise<string>} What the test found.
 */
export async function plant(bug) {
  const { name, file, finding } = bug;
  const [variant, program, test] = bug.test;
  const source = plantedSource(bug);
  const into = `${outFolder}/planted/${name.replaceAll(/\W+/g, '-')}`;
  const native = `${into}/native`;
  try {
    for (const part of ['core', 'binding/base/id.h']) {
      cpSync(path.join(root, 'native', part), path.join(root, native, part), { recursive: true });
    }
    writeFileSync(path.join(root, native, file), source);

    // The run ends at the first fault, so compiling takes most of the time. Only the one test is compiled.
    const built = await build(variant, program, { native, into, only: test });
    const { failure } = await execute(built, [test]);
    if (failure === undefined) throw new Failure(`It survived "${test}".`);
    const found = finding.exec(failure);
    if (!found) throw new Failure(`"${test}" should have found ${finding}, but:\n${failure}`);
    return found[0];
  } finally {
    rmSync(path.join(root, native), { recursive: true, force: true });
  }
}
