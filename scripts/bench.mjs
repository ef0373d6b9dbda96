// npm run bench [-- SUITE... --quick --write]: see docs/performance.md.
import { mkdirSync } from 'node:fs';
import path from 'node:path';
import threads from 'node:worker_threads';
import { main, root, run, tool } from './support/run.mjs';
import { installNode } from './support/runtimes.mjs';
import { compile, install, setUp } from './support/setup.mjs';
import { whenStale } from './support/stamp.mjs';

function buildCoreBenchmark() {
  const output = 'out/bench/load';
  const command = [process.env.CXX || 'c++', '-std=c++20', '-O3', '-pthread', '-Inative'];
  const step = {
    name: 'bench/native',
    message: 'Compiling bench/native...',
    inputs: ['bench/native', 'native/core'],
    outputs: [output],
    settings: command,
  };
  mkdirSync(path.join(root, path.dirname(output)), { recursive: true });
  return whenStale(step, () => run([...command, 'bench/native/load.cc', '-o', output], { quiet: true }));
}

await main(async () => {
  const args = process.argv.slice(2);
  await setUp();
  await install('bench');
  await Promise.all([compile('bench/src', 'bench/out'), buildCoreBenchmark()]);
  if (!('locks' in threads) && process.platform === 'linux')
    args.push('--locks-node', await installNode('24'));
  await run([process.execPath, 'bench/out/main.js', ...args]);
  if (args.includes('--write')) await run([...tool('prettier'), '--write', 'docs/performance.md']);
});
