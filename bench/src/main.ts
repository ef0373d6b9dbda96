// Runs each suite in a process of its own, and prints the tables.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import type { Row } from './harness/rows.js';
import { machine, type Results, writePage } from './report/page.js';
import { HEADING, lines, misses } from './report/table.js';

const SECTIONS: Record<string, readonly string[]> = {
  Reading: ['reads'],
  Writing: ['writes', 'values'],
  Locking: ['locks', 'async-locks'],
  'Numbers, permits and keys': ['keyed/coordination'],
  AtomicMap: [
    'keyed/map',
    'keyed/map-hot',
    'keyed/map-values',
    'keyed/fetch',
    'keyed/map-scale',
    'keyed/map-memory',
    'keyed/hit-ratio',
  ],
  'Across threads': ['threads', 'wake-ups'],
  Channel: ['channel', 'jobs'],
  Servers: ['server'],
  'Across a restart': ['persistence'],
  RedisMap: ['redis', 'redis-faults'],
  Monitoring: ['metrics'],
  'Start-up': ['start-up'],
  Memory: ['memory'],
  Scale: ['scale'],
  'The C++ core': ['core'],
};
const SUITES = Object.values(SECTIONS).flat();

const { values: flags, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    quick: { type: 'boolean' },
    write: { type: 'boolean' },
    both: { type: 'boolean' },
    trace: { type: 'string', multiple: true },
    // The path of Node 24, which scripts/bench.mjs adds.
    'second-node': { type: 'string' },
  },
});

function stop(message: string): never {
  console.error(message);
  process.exit(1);
}

async function* run(node: string, suite: string): AsyncGenerator<Row> {
  const child = spawn(
    node,
    ['--expose-gc', fileURLToPath(new URL('run-suite.js', import.meta.url)), suite, ...(flags.trace ?? [])],
    {
      env: { ...process.env, BENCH_QUICK: flags.quick ? '1' : '' },
      stdio: ['ignore', 'pipe', 'inherit'],
    },
  );
  const closed = once(child, 'close');
  for await (const line of createInterface(child.stdout)) yield JSON.parse(line) as Row;
  if ((await closed)[0] !== 0) stop(`The suite "${suite}" failed.`);
}

const unknown = positionals.find((name) => !SUITES.includes(name));
if (unknown !== undefined) stop(`There is no suite "${unknown}". Choose from: ${SUITES.join(', ')}.`);
if (flags.write && flags.quick) stop('--write needs real figures, which --quick does not give.');
for (const [title, suites] of Object.entries(SECTIONS)) {
  const named = suites.filter((suite) => positionals.includes(suite));
  if (!flags.write || named.length === 0 || named.length === suites.length) continue;
  stop(`--write rewrites whole tables, and that of "${title}" needs these suites: ${suites.join(' ')}.`);
}

async function measure(node: string, wanted: (suite: string) => boolean): Promise<Results> {
  const version = execFileSync(node, ['--print', 'process.versions.node']).toString().trim();
  const sections = new Map<string, Row[]>();
  for (const [title, all] of Object.entries(SECTIONS)) {
    const suites = all.filter(
      (suite) => wanted(suite) && (positionals.length === 0 || positionals.includes(suite)),
    );
    if (suites.length === 0) continue;
    console.log(['', `${title}, on Node ${version}`, ...HEADING].join('\n'));
    const rows: Row[] = [];
    sections.set(title, rows);
    for (const suite of suites) {
      for await (const row of run(node, suite)) {
        rows.push(row);
        console.log(lines(row).join('\n'));
      }
    }
  }
  return { version, sections };
}

console.log(`${machine()}. A ratio is our cost over the other's.`);
const results = [await measure(process.execPath, () => true)];
if (flags['second-node'] !== undefined) {
  const both = flags.both ?? flags.write ?? false;
  results.push(await measure(flags['second-node'], (suite) => both || suite === 'async-locks'));
}

const missed = results.flatMap(({ sections }) => [...sections.values()].flat()).flatMap(misses).length;
console.log(
  flags.quick ? '\nEvery answer was right. Quick figures mean nothing.' : `\nTargets missed: ${missed}.`,
);
if (flags.write) writePage(results, Object.keys(SECTIONS));
