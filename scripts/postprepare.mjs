// After `npm install` in a checkout: compiles lib into dist, and makes sure of a binary for this machine.
//
// To install from a git URL, npm runs `npm install` in a temporary clone, and packs the clone without running
// prepack.mjs. The package has no install script, so this is that install's one chance to compile the addon.
//
// The usual script for this is `prepare`, but npm 11 and 12 warn of a tarball that has one, though they never
// run it. `npm install` runs `postprepare` even where there is no `prepare`, and only in its own project, so
// npm does not count it among a dependency's install scripts.
import { cpSync, rmSync } from 'node:fs';
import path from 'node:path';
import { stateOf } from './prebuilds/records.mjs';
import { host } from './prebuilds/targets.mjs';
import { all, main, root } from './support/run.mjs';
import { buildAddon, buildLibrary, install } from './support/setup.mjs';

/**
 * Puts an ordinary build in the place of a missing prebuild, since a portable build needs a static C++ library
 * that many systems lack. The copy gets no record of its sources, so `npm pack` and `npm publish` never ship it.
 */
async function provideBinary() {
  if (stateOf(host.binary) === 'current') return;
  await buildAddon();
  const binary = path.join(root, host.binary);
  // A running process may have the old file mapped, so the file is replaced and not overwritten.
  rmSync(binary, { force: true });
  cpSync(path.join(root, 'build/Release/atomic_cells.node'), binary);
}

await main(
  async () => {
    await install();
    await all([buildLibrary(), provideBinary()]);
  },
  { forUsers: true },
);
