// npm run test:asan [-- VITEST-ARGUMENT...]: the suite on an addon built with AddressSanitizer and UBSan.
import { mkdirSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import path from 'node:path';
import { runSuiteOn, writeLauncher } from '../support/runtimes.mjs';
import { all, Failure, main, root, run } from '../support/run.mjs';
import { setUp } from '../support/setup.mjs';
import { buildSanitized } from '../support/variants.mjs';

// Reports go to files, so that one from a child process fails the run even if its test passes.
const reports = path.join(root, 'out/asan-reports');

// These slow files test the codec alone. They never load the addon, so a sanitizer has nothing to check.
const withoutAddon = 'test/values/{bytes,fuzz,generated,property}.test.mjs';

function failOnReports() {
  const texts = readdirSync(reports).map((file) => readFileSync(path.join(reports, file), 'utf8'));
  const errors = texts.filter((text) => /ERROR: |runtime error: |CHECK failed/.test(text));
  if (errors.length > 0) throw new Failure(`${errors.join('\n')}\nSanitizer reports: ${errors.length}.`);
}

await main(async () => {
  await setUp();
  const folder = await buildSanitized();
  rmSync(reports, { recursive: true, force: true });
  mkdirSync(reports, { recursive: true });

  const runtime = (await run(['g++', '-print-file-name=libasan.so'], { quiet: true })).trim();
  const log = `log_path="${reports}/report"`;
  // Node does not free its own memory at exit, so leaks are left to stats() here, and to
  // LeakSanitizer in the native tests.
  const node = writeLauncher('asan', [
    'env',
    `LD_PRELOAD=${runtime}`,
    `ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1:malloc_context_size=8:${log}`,
    `UBSAN_OPTIONS=print_stacktrace=1:${log}`,
    process.execPath,
  ]);
  const binary = path.join(folder, 'build/Release/atomic_cells.node');
  const env = { ATOMIC_CELLS_ASAN: '1', ATOMIC_CELLS_PREBUILD: folder };
  const args = [`--exclude=${withoutAddon}`, ...process.argv.slice(2)];
  const suite = runSuiteOn({ node, version: process.versions.node, binary, env }, args);
  await all([suite, suite.then(failOnReports, failOnReports)]);
});
