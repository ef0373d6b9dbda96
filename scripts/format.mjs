// npm run format: rewrites every file in the project's style.
import { all, main, run, tool } from './support/run.mjs';
import { install } from './support/setup.mjs';
import { filesIn } from './support/stamp.mjs';

await main(async () => {
  await install();
  const cpp = filesIn(['native', 'test/native']).filter((file) => /\.(cc|h)$/.test(file));
  await all([
    run([...tool('prettier'), '--write', '--log-level=warn', '.']),
    run(['clang-format', '-i', ...cpp]),
  ]);
});
