// npm run build: installs and compiles whatever is missing or out of date.
import { main } from './support/run.mjs';
import { setUp } from './support/setup.mjs';

await main(setUp);
