import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { runNode } from './support/run.mjs';

test('the package works under Jest, in two files on one thread, and lets it exit', async () => {
  const config = {
    rootDir: fileURLToPath(new URL('../..', import.meta.url)),
    roots: ['<rootDir>/test/safety/programs/jest'],
    testMatch: ['**/*.jest.cjs'],
    transform: {},
  };
  const jest = createRequire(import.meta.url).resolve('jest/bin/jest');
  const flags = ['--runInBand', '--json', '--no-cache', '--no-watchman', '--config', JSON.stringify(config)];
  const { ended, stdout, stderr } = await runNode([jest, ...flags]);
  expect(ended, stderr).toBe(0);
  expect(JSON.parse(stdout)).toMatchObject({ numPassedTestSuites: 2, numPassedTests: 10 });
});
