// Before npm pack and npm publish: the tarball gets a binary for this machine, and none that is stale.
import { main } from './support/run.mjs';
import { install } from './support/setup.mjs';
import { buildPrebuild, removeStalePrebuilds } from './support/variants.mjs';

await main(async () => {
  await install();
  removeStalePrebuilds();
  await buildPrebuild(process.arch);
});
