// Runs each suite in a process of its own, prints and stores its rows, and writes the pages from the stored rows.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus, type } from 'node:os';
import { dirname, join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import type { Row } from './harness/rows.js';
import { renderPages, ReportError, type Results } from './report/pages.js';
import { type Run, Store } from './report/store.js';
import { SUITES } from './report/suites.js';
import { HEADING, lines, misses, ratio } from './report/table.js';

const { values: flags, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    quick: { type: 'boolean' },
    write: { type: 'boolean' },
    render: { type: 'boolean' },
    both: { type: 'boolean' },
    trace: { type: 'string', multiple: true },
    // The path of Node 24, which scripts/bench.mjs adds.
    'second-node': { type: 'string' },
  },
});

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const MACHINE = `${type()} ${process.arch}, ${cpus()[0].model.trim()}, ${availableParallelism()} cores`;

// Quick figures mean nothing, so they and their pages are kept apart from the real ones.
const store = new Store(join(ROOT, flags.quick ? 'out/bench/quick/rows' : 'out/bench/rows'));
const pagesFolder = flags.quick ? join(ROOT, 'out/bench/quick') : ROOT;

const nodes = [process.execPath, flags['second-node'] ?? []].flat().map((path) => ({
  path,
  version: execFileSync(path, ['--print', 'process.versions.node']).toString().trim(),
}));
const versions = nodes.map(({ version }) => version);
const chosen = flags.render
  ? []
  : SUITES.filter((suite) => positionals.length === 0 || positionals.includes(suite));
const writes = flags.write ?? flags.render ?? false;

function stop(message: string): never {
  console.error(message);
  process.exit(1);
}

/** Refuses, before anything is measured, a run that could not end well. */
function checkArguments(): void {
  const unknown = positionals.find((name) => !SUITES.includes(name));
  if (unknown !== undefined) stop(`There is no suite "${unknown}". Choose from: ${SUITES.join(', ')}.`);
  if (flags.render && positionals.length > 0) stop('--render runs no suite. To run some first, use --write.');
  const absent = flags.trace?.find((path) => !existsSync(path));
  if (absent !== undefined) stop(`The trace ${absent} does not exist.`);
  if (!writes) return;
  const missing = store.missing(SUITES, versions).filter((suite) => !chosen.includes(suite));
  if (missing.length > 0) {
    stop(
      `The pages need every suite's rows, and ${store.folder} lacks some. Run these with --write: ${missing.join(' ')}`,
    );
  }
  if (chosen.includes('keyed/hit-ratio') && flags.trace === undefined) {
    stop('The pages need the hit ratio on real traces. Give each with --trace: see bench/README.md.');
  }
}

const secondsSince = (start: number): string => `${((performance.now() - start) / 1000).toFixed(0)} s`;

/** Prints the rows as they come. Gives undefined if the suite fails. */
async function measure({ path, version }: (typeof nodes)[number], suite: string): Promise<Run | undefined> {
  console.log(['', `${suite}, on Node ${version}`, ...HEADING].join('\n'));
  const start = performance.now();
  const child = spawn(
    path,
    ['--expose-gc', fileURLToPath(new URL('run-suite.js', import.meta.url)), suite, ...(flags.trace ?? [])],
    {
      env: { ...process.env, BENCH_QUICK: flags.quick ? '1' : '' },
      stdio: ['ignore', 'pipe', 'inherit'],
    },
  );
  const closed = once(child, 'close');
  const rows: Row[] = [];
  for await (const line of createInterface(child.stdout)) {
    // A peer may print something of its own.
    const row = line.startsWith('{"work":') ? (JSON.parse(line) as Row) : undefined;
    if (row !== undefined) rows.push(row);
    console.log(row === undefined ? line : lines(row).join('\n'));
  }
  const hasFailed = (await closed)[0] !== 0;
  console.log(`${suite} ${hasFailed ? 'FAILED after' : 'took'} ${secondsSince(start)}.`);
  return hasFailed ? undefined : { suite, version, machine: MACHINE, rows };
}

function printMisses(runs: readonly Run[]): void {
  const missed = runs.flatMap(({ version, rows }) =>
    rows.flatMap((row) =>
      misses(row).map(
        (peer) =>
          `- ${row.work}, beside ${peer.name}, on Node ${version}: ${ratio(peer.ratio)} > ${ratio(peer.limit!)}`,
      ),
    ),
  );
  console.log([`\nTargets missed: ${missed.length}.`, ...missed].join('\n'));
}

/** Every page is rendered before any is written. */
function writePages(results: Results): void {
  try {
    for (const [page, text] of renderPages(results, (page) => readFileSync(join(ROOT, page), 'utf8'))) {
      const file = join(pagesFolder, page);
      mkdirSync(dirname(file), { recursive: true });
      writeFileSync(file, text);
      console.log(`Wrote ${file}.`);
    }
  } catch (error) {
    if (!(error instanceof ReportError)) throw error;
    stop(
      `${error.message}\nNo page was written. The rows are stored, and --render writes the pages from them.`,
    );
  }
}

checkArguments();
console.log(`${MACHINE}. A ratio is our cost over the other's.`);
const measured: Run[] = [];
const failed = new Set<string>();
for (const node of nodes) {
  const start = performance.now();
  const runsAll = node === nodes[0] || writes || flags.both;
  const suites = chosen.filter((suite) => runsAll || suite === 'async-locks');
  for (const suite of suites) {
    const run = await measure(node, suite);
    if (run === undefined) {
      failed.add(suite);
      continue;
    }
    store.save(run);
    measured.push(run);
  }
  if (suites.length > 0) console.log(`\nNode ${node.version} took ${secondsSince(start)}.`);
}

const stored = (): Results =>
  versions.map((version) => SUITES.flatMap((suite) => store.load(suite, version) ?? []));
if (flags.quick) console.log('\nQuick figures mean nothing.');
else printMisses(writes ? stored().flat() : measured);
if (failed.size > 0) {
  const kept = writes
    ? "No page was written. The other suites' rows are stored, so run only these again."
    : '';
  stop(`\nThese suites failed: ${[...failed].join(' ')}\n${kept}`);
}
if (writes) writePages(stored());
