// dist/index.js as Node's own tools meet it: the ES module loader, and the builder of startup snapshots.
import { createRequire } from 'node:module';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { buildSync } from 'esbuild';
import { expect, test } from 'vitest';
import { runNode } from '../safety/support/run.mjs';
import { packagePath } from '../support/threads.mjs';
import { deploy, evaluate } from './support.mjs';

test('importing the CommonJS entry by its path finds every name', async () => {
  const url = JSON.stringify(pathToFileURL(deploy().entry));
  const { stdout, stderr } = await evaluate(`import(${url}).then((m) => console.log(Object.keys(m).join()))`);
  expect(stderr).toBe('');
  expect(stdout.trim().split(',')).toEqual(
    expect.arrayContaining(Object.keys(createRequire(import.meta.url)(packagePath))),
  );
});

/** Bundles a script, since a snapshot's script can require only Node's own modules, and builds a snapshot. */
async function buildSnapshot({ folder, binary }, contents) {
  const script = path.join(folder, 'snapshot.js');
  buildSync({ stdin: { contents, resolveDir: folder }, bundle: true, platform: 'node', outfile: script });
  // A relative path, because Node on Windows cannot open a snapshot by a path that is not ASCII.
  const blob = ['--snapshot-blob', 'snapshot.blob'];
  const options = { cwd: folder, env: { ...process.env, ATOMIC_CELLS_ADDON: binary } };
  const built = await runNode([...blob, '--build-snapshot', script], options);
  return { built, start: () => runNode(blob, options) };
}

test('loading the package into a startup snapshot throws, and the advice in the error works', async () => {
  const copy = deploy();
  const refused = await buildSnapshot(copy, `try { ${copy.load}; } catch (e) { console.log(e.message); }`);
  expect(refused.built.stdout).toMatch(/while Node builds a startup snapshot.*setDeserializeMainFunction/);

  const deferred = await buildSnapshot(
    copy,
    `require('node:v8').startupSnapshot.setDeserializeMainFunction(() => {
      console.log(new (${copy.load}).Arc(7).value);
    });`,
  );
  expect((await deferred.start()).stdout.trim()).toBe('7');
});
