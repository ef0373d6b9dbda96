import { existsSync } from 'node:fs';
import { join } from 'node:path';

// This runs as part of dist/index.js.
const root = join(__dirname, '..');

/** Loads the compiled addon: one built on this machine if there is one, or else a prebuild. */
export function loadBinary(): unknown {
  // eslint-disable-next-line @typescript-eslint/no-require-imports
  const load = require('node-gyp-build') as (root: string) => unknown;
  try {
    return load(root);
  } catch (cause) {
    const reason = (cause as Error).message.trim().split('\n')[0];
    const platform = `${process.platform}-${process.arch}`;
    throw new Error(`atomic-cells cannot load its native addon on ${platform}: ${reason}\n${remedy()}`, {
      cause,
    });
  }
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
