// Takes a checkout from any state to built. Each step is silent when it has nothing to do.
import { existsSync, rmSync } from 'node:fs';
import path from 'node:path';
import { all, npm, root, run, tool } from './run.mjs';
import { whenStale } from './stamp.mjs';

/** All that the addon is compiled from. */
export const addonSources = ['binding.gyp', 'native', 'node_modules/node-addon-api/package.json'];

/**
 * Installs the packages that a lockfile names.
 * @param {string} [folder] The package's folder, relative to the checkout.
 */
export function install(folder = '.') {
  const step = {
    name: path.posix.join(folder, 'packages'),
    message: folder === '.' ? 'Installing packages...' : `Installing packages for ${folder}...`,
    inputs: [`${folder}/package-lock.json`],
    outputs: [`${folder}/node_modules/.package-lock.json`],
  };
  const flags = ['--no-save', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund'];
  // The npm that started this script passes its own options on.
  flags.push('--no-dry-run', '--no-global');
  const cwd = path.join(root, folder);
  return whenStale(step, () => run([...npm(), 'install', '--prefix', cwd, ...flags], { cwd, quiet: true }));
}

/**
 * What points node-gyp at the headers that came with this Node, which saves it a download.
 * @returns {NodeJS.ProcessEnv}
 */
export function localHeaders() {
  const prefix = path.resolve(process.execPath, '../..');
  const found = existsSync(path.join(prefix, 'include/node/node_api.h'));
  return found && !process.env.npm_config_nodedir ? { npm_config_nodedir: prefix } : {};
}

/** Compiles the addon into build/Release, which the loader prefers to any prebuild. */
export function buildAddon() {
  const step = {
    name: 'addon',
    message: 'Compiling the addon...',
    inputs: addonSources,
    outputs: ['build/Release/atomic_cells.node'],
  };
  const command = [...tool('node-gyp'), 'configure', 'build', '--jobs=max'];
  return whenStale(step, () => run(command, { env: localHeaders(), quiet: true }));
}

/**
 * Compiles a TypeScript project into an emptied folder.
 * @param {string} folder Holds the sources.
 * @param {string} outDir Where `project` puts its output.
 * @param {string} [project]
 */
export function compile(folder, outDir, project = `${folder}/tsconfig.json`) {
  const step = {
    name: path.posix.join(folder, 'typescript'),
    message: `Compiling ${folder}...`,
    inputs: [folder, 'lib', 'tsconfig.json', 'package-lock.json'],
    outputs: [outDir],
  };
  return whenStale(step, () => {
    rmSync(path.join(root, outDir), { recursive: true, force: true });
    return run([...tool('typescript', 'tsc'), '--project', project], { quiet: true });
  });
}

/** Compiles lib into dist. */
export function buildLibrary() {
  return compile('lib', 'dist', 'tsconfig.json');
}

/** Installs packages, and compiles the addon, the library and the examples. */
export async function setUp() {
  await install();
  const typescript = async () => {
    await buildLibrary();
    if (existsSync(path.join(root, 'examples/tsconfig.json'))) await compile('examples', 'out/examples');
  };
  await all([buildAddon(), typescript()]);
}

/** Provides the declarations that the examples and benchmarks import. */
export async function setUpTypes() {
  await install();
  await buildLibrary();
  if (existsSync(path.join(root, 'bench/package-lock.json'))) await install('bench');
}
