// npm run bench [-- SUITE... --trace FILE --both --quick --write --render]: see bench/README.md.
import { copyFileSync, mkdirSync } from 'node:fs';
import path from 'node:path';
import threads from 'node:worker_threads';
import { findProgram } from './support/programs.mjs';
import { main, root, run, tool } from './support/run.mjs';
import { installNode } from './support/runtimes.mjs';
import { compile, install, localHeaders, setUp } from './support/setup.mjs';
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

/**
 * Compiles better-sqlite3 for one Node. Packages are installed without their scripts, and this package
 * needs its own binary for each version of Node.
 * @param {string} node
 */
async function buildSqlite(node) {
  const folder = 'bench/node_modules/better-sqlite3';
  const abi = (await run([node, '--print', 'process.versions.modules'], { quiet: true })).trim();
  const output = `out/bench/sqlite-${abi}.node`;
  const step = {
    name: `bench/sqlite-${abi}`,
    message: 'Compiling better-sqlite3, which takes a minute or two...',
    inputs: [`${folder}/package.json`],
    outputs: [output],
  };
  await whenStale(step, async () => {
    const command = [node, tool('node-gyp')[1], 'rebuild', '--jobs=max', `--directory=${folder}`];
    const env =
      node === process.execPath ? localHeaders() : { npm_config_nodedir: path.resolve(node, '../..') };
    await run(command, { env, quiet: true });
    copyFileSync(path.join(root, folder, 'build/Release/better_sqlite3.node'), path.join(root, output));
  });
}

await main(async () => {
  const args = process.argv.slice(2);
  await setUp();
  await install('bench');
  await Promise.all([compile('bench/src', 'bench/out'), buildCoreBenchmark()]);
  await buildSqlite(process.execPath);
  const writes = args.includes('--write') || args.includes('--render');
  const both = writes || args.includes('--both');
  if (!('locks' in threads) && (both || findProgram('micromamba') !== undefined)) {
    const node = await installNode('24');
    if (both) await buildSqlite(node);
    args.push('--second-node', node);
  }
  await run([process.execPath, 'bench/out/main.js', ...args]);
  if (writes && !args.includes('--quick')) {
    await run([...tool('prettier'), '--write', 'docs/performance.md', 'bench/results.md', 'README.md']);
  }
});
