// The warning for a process that has loaded two binaries of the package.
import { linkSync, rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import { deploy, evaluate, inWorker } from './support.mjs';

const FORGET = 'for (const file in require.cache) delete require.cache[file]';

/** Runs the steps in turn, and gives each warning that the process prints. */
async function warningsOf(...steps) {
  const { ended, stderr } = await evaluate(`(async () => { ${steps.join(';\n')} })()`);
  expect(ended, stderr).toBe(0);
  return stderr.split('[ATOMIC_CELLS_TWO_COPIES]').slice(1);
}

test.each([
  ['in one thread', (a, b) => [a, b, FORGET, a, b, inWorker(`${a}; ${b}`)]],
  ['one of them in workers', (a, b) => [a, inWorker(b), inWorker(b), b]],
  ['in two workers that never meet', (a, b) => [inWorker(a), inWorker(b)]],
])('two installed copies give one warning, with both paths and the fix: %s', async (_, steps) => {
  const [first, second] = [deploy(), deploy()];
  const warnings = await warningsOf(...steps(first.load, second.load));
  expect(warnings).toHaveLength(1);
  for (const part of [first.binary, second.binary, 'npm dedupe']) expect(warnings[0]).toContain(part);
});

test('loading one copy again, or in a worker, gives no warning', async () => {
  const { load } = deploy();
  expect(await warningsOf(load, FORGET, load, inWorker(load), inWorker(load))).toEqual([]);
});

test('hard links to one binary, as pnpm makes, give a warning only if they do not share their names', async () => {
  const [first, second] = [deploy(), deploy()];
  rmSync(second.binary);
  linkSync(first.binary, second.binary);
  const { stdout, stderr } = await evaluate(
    `${first.load}.AtomicArc.named('name', 'shared'); console.log(${second.load}.AtomicArc.named('name', 'apart').get())`,
  );
  expect(stdout).toBe(stderr.includes('ATOMIC_CELLS_TWO_COPIES') ? 'apart\n' : 'shared\n');
});
