import { join } from 'node:path';

/** Loads the compiled addon. */
export function loadBinary(): unknown {
  // eslint-disable-next-line @typescript-eslint/no-require-imports
  const find = require('node-gyp-build') as (root: string) => unknown;
  return find(join(__dirname, '..', '..'));
}
