// Runs the snippets with which docs/operations.md keeps state across a restart.
import { readFileSync } from 'node:fs';
import { test } from 'vitest';
import { expectOutput, root, writeFiles } from './samples.mjs';

const page = readFileSync(`${root}/docs/operations.md`, 'utf8');
const [state, main] = [...page.matchAll(/^```js\n(.*?)^```/gms)].map(([, code]) => code);

test('a second process has the session, the page and the job of the first', async () => {
  const withWork = (file, work) => ({
    file,
    code: `import { pages, sessions } from './state.mjs';\n${main.replace('// Start the workers', `${work}\n$&`)}`,
  });
  const runs = [
    withWork('first.mjs', "sessions.set('id', { user: 'ada' }); pages.set('/', 'home'); mail.trySend('hi');"),
    withWork(
      'second.mjs',
      "console.log((await sessions.get('id')).user, pages.get('/'), mail.size); // ada home 1",
    ),
  ];
  const folder = writeFiles('restart', [{ file: 'state.mjs', code: state }, ...runs]);
  for (const run of runs) await expectOutput(folder, run);
});
