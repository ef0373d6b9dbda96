// An install from a git URL, which has neither dist nor a binary until it builds them.
import { cpSync, existsSync } from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { root, run } from '../../scripts/support/run.mjs';
import { installNode } from '../../scripts/support/runtimes.mjs';
import { oldestNode, Project, twoThreads } from './project.mjs';

test(`an install from a git URL on Node ${oldestNode} builds the package, and two threads share cells`, async () => {
  // A repository of the working tree, so that uncommitted changes are tested too.
  const origin = new Project();
  const repository = origin.path('repository');
  const files = await run(['git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard'], {
    quiet: true,
  });
  for (const file of files.split('\0').filter((file) => file && existsSync(path.join(root, file)))) {
    cpSync(path.join(root, file), path.join(repository, file));
  }
  const url = await origin.commit('repository');

  // Unoptimised only to save time.
  const project = new Project({ JOBS: 'max', CXXFLAGS: '-O0' });
  // That Node's own npm, and its headers.
  const bin = path.dirname(await installNode(oldestNode));
  project.env.PATH = `${bin}${path.delimiter}${project.env.PATH}`;
  project.env.npm_config_nodedir = path.dirname(bin);
  await project.install(url);
  expect(await project.run('node', 'threads.mjs')).toBe(twoThreads);
});
