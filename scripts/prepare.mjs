// Before npm packs the checkout, which an install from a git URL does too: compiles lib into dist.
import { main } from './support/run.mjs';
import { buildLibrary, install } from './support/setup.mjs';

await main(async () => {
  await install();
  await buildLibrary();
});
