// npm run format: rewrites every file in the project's style.
import { cppFiles } from './support/cpp.mjs';
import { all, main, run, tool } from './support/run.mjs';
import { install } from './support/setup.mjs';

await main(async () => {
  await install();
  await all([
    run([...tool('prettier'), '--write', '--log-level=warn', '.']),
    run(['clang-format', '-i', ...cppFiles()]),
  ]);
});
