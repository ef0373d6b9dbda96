// The core's C++ tests: node scripts/test/native.mjs [plain|sanitizers|model|planted]... [--only=TEXT]
// With no suite, all four. --only picks the programs and bugs whose titles contain the text.
// See test/native/README.md.
import { availableParallelism } from 'node:os';
import { bugs } from '../native/bugs.mjs';
import { plant } from '../native/plant.mjs';
import { build, execute, programsOf } from '../native/programs.mjs';
import { Failure, main } from '../support/run.mjs';

/** @typedef {{ title: string, run: () => Promise<{ passed: string[], failure?: string }> }} Job */

/**
 * @param {import('../native/programs.mjs').Variant} variant
 * @returns {Job[]}
 */
function programs(variant) {
  return programsOf(variant).map((name) => ({
    title: `${variant} ${name}`,
    run: async () => execute(await build(variant, name)),
  }));
}

/** @type {Record<string, () => Job[]>} */
const suites = {
  plain: () => programs('plain'),
  sanitizers: () => [...programs('thread'), ...programs('address')],
  model: () => programs('model'),
  planted: () =>
    bugs.map((bug) => ({
      title: `planted: ${bug.name}`,
      run: async () => ({ passed: [`caught: ${await plant(bug)}`] }),
    })),
};

/**
 * Runs a job and prints its result.
 * @param {Job} job
 */
async function report({ title, run }) {
  const { passed, failure } = await run().catch((error) => {
    if (!(error instanceof Failure)) throw error;
    return { passed: /** @type {string[]} */ ([]), failure: error.message };
  });
  if (failure !== undefined) console.log([`FAIL ${title}`, ...passed, failure].join('\n'));
  else if (title.startsWith('model')) console.log([`ok ${title}`, ...passed].join('\n  '));
  else console.log(`ok ${title} (${title.startsWith('planted') ? passed[0] : `${passed.length} tests`})`);
  return { passed: passed.length, failed: failure === undefined ? 0 : 1 };
}

await main(async () => {
  const args = process.argv.slice(2);
  const filters = args.flatMap((arg) => /^--only=(.*)/.exec(arg)?.[1] ?? []);
  const chosen = args.filter((arg) => !arg.startsWith('--only='));
  const names = chosen.length > 0 ? [...new Set(chosen)] : Object.keys(suites);
  const unknown = names.find((name) => !Object.hasOwn(suites, name));
  if (unknown !== undefined) {
    throw new Failure(`There is no suite "${unknown}". Choose from: ${Object.keys(suites).join(', ')}.`);
  }
  const seed = (process.env.ATOMIC_CELLS_SEED ||= '1');
  if (!/^-?\d+$/.test(seed)) throw new Failure(`ATOMIC_CELLS_SEED must be an integer, not "${seed}".`);
  console.log(`Native tests (${names.join(', ')}), ATOMIC_CELLS_SEED=${seed}`);

  const jobs = names
    .flatMap((name) => suites[name]())
    .filter(({ title }) => filters.length === 0 || filters.some((text) => title.includes(text)));
  if (jobs.length === 0) throw new Failure(`No title contains: ${filters.join(', ')}.`);
  const queue = jobs.values();
  const total = { passed: 0, failed: 0 };
  const work = async () => {
    for (const job of queue) {
      const { passed, failed } = await report(job);
      total.passed += passed;
      total.failed += failed;
    }
  };
  await Promise.all(Array.from({ length: Math.min(availableParallelism(), 8) }, work));
  console.log(`${total.passed} passed, ${total.failed} failed`);
  if (total.failed > 0) process.exitCode = 1;
});
