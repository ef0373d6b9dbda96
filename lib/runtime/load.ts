import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { getEnvironmentData, setEnvironmentData } from 'node:worker_threads';

// This runs as part of dist/index.js.
const root = join(__dirname, '..');

/** Loads the compiled addon: one built on this machine if there is one, or else a prebuild. */
export function loadBinary(): unknown {
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports
    return require(binaryPath());
  } catch (cause) {
    const reason = (cause as Error).message.trim().split('\n')[0];
    const platform = `${process.platform}-${process.arch}`;
    throw new Error(`atomic-cells cannot load its native addon on ${platform}: ${reason}\n${remedy()}`, {
      cause,
    });
  }
}

/** A worker inherits its parent's answer, since the search is a sixth of the time that loading takes. */
function binaryPath(): string {
  const key = `atomic-cells binary for ${root}`;
  const inherited = getEnvironmentData(key);
  if (typeof inherited === 'string') return inherited;
  // eslint-disable-next-line @typescript-eslint/no-require-imports
  const found = (require('node-gyp-build') as { path(root: string): string }).path(root);
  setEnvironmentData(key, found);
  return found;
}

function remedy(): string {
  if (['arm', 'ia32', 'mips', 'mipsel', 'ppc', 's390'].includes(process.arch)) {
    return 'It needs a 64-bit build of Node.';
  }
  if (!existsSync(join(root, 'native', 'binding'))) {
    return `The package's files are not in ${root}. If you use a bundler, mark atomic-cells as external.`;
  }
  // Unlike `npm rebuild`, this works where install scripts are turned off.
  return `To compile it, install Python and a C++20 toolchain, then run:\n\n  npm --prefix "${root}" run install\n`;
}
