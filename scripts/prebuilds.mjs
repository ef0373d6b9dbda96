// npm run prebuilds [-- x64 arm64]: makes the binaries that the tarball ships.
import { all, chosen, main } from './support/run.mjs';
import { install } from './support/setup.mjs';
import { buildPrebuild, prebuildArchitectures, removeStalePrebuilds } from './support/variants.mjs';

await main(async () => {
  const architectures = chosen(prebuildArchitectures());
  await install();
  removeStalePrebuilds();
  await all(architectures.map(buildPrebuild));
});
