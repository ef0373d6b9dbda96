// Before npm pack and npm publish: compiles lib into dist, builds this machine's binary, and deletes every
// stale binary.
import { buildPrebuild } from './prebuilds/build.mjs';
import { removeStalePrebuilds } from './prebuilds/records.mjs';
import { host } from './prebuilds/targets.mjs';
import { all, main } from './support/run.mjs';
import { buildLibrary, install } from './support/setup.mjs';

await main(
  async () => {
    await install();
    removeStalePrebuilds();
    await all([buildLibrary(), buildPrebuild(host)]);
  },
  { forUsers: true },
);
