// Global set-up for the install tests: one `npm pack` for all of them, with every prebuild in it.
import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { npm, root, run } from '../../scripts/support/run.mjs';

export default async function pack({ provide }) {
  const scratch = realpathSync(mkdtempSync(path.join(tmpdir(), 'atomic-cells-install-')));
  await run([process.execPath, 'scripts/prebuilds.mjs'], { quiet: true });

  // A leftover from older sources, which the tarball must not take.
  const stale = path.join(root, 'prebuilds/stale-x64');
  mkdirSync(stale, { recursive: true });
  writeFileSync(path.join(stale, 'atomic-cells.node'), 'stale');
  try {
    const output = await run([...npm(), 'pack', '--silent', '--pack-destination', scratch], { quiet: true });
    provide('tarball', path.join(scratch, output.trim().split('\n').at(-1)));
    provide('scratch', scratch);
  } finally {
    rmSync(stale, { recursive: true });
  }
  return () => rmSync(scratch, { recursive: true, force: true });
}
