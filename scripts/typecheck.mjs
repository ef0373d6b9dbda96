// npm run typecheck: checks the types of all source, and writes nothing.
import { inParallel, main, run, tool } from './support/run.mjs';
import { setUpTypes } from './support/setup.mjs';
import { filesIn } from './support/stamp.mjs';

await main(async () => {
  await setUpTypes();
  const projects = filesIn(['tsconfig.json', 'examples', 'bench', 'scripts']).filter((file) =>
    file.endsWith('tsconfig.json'),
  );
  const tsc = [...tool('typescript', 'tsc'), '--noEmit', '--project'];
  await inParallel(projects.map((project) => () => run([...tsc, project], { quiet: true })));
  console.log(`No type errors: ${projects.join(', ')}.`);
});
