import { expect, test } from 'vitest';
import { program, runNode, soak } from './support/run.mjs';

const signals = process.platform === 'win32' ? [] : ['SIGTERM', 'SIGINT'];

test.each(
  [
    ['running out of work', 0],
    ['terminating its workers', 0],
    ['process.exit()', 7],
    ['process.exit() inside withLock', 7],
    ['process.exit() inside a getter that is being stored', 7],
    ['process.exit() with a listener that wakes the workers', 7],
    ['an uncaught error', 1, /Error: the end/],
    ['an unhandled rejection', 1, /Error: the end/],
    ...signals.map((signal) => [signal, signal]),
  ].map(([way, ended, stderr = /^$/]) => ({ way, ended, stderr })),
)('a process with busy, blocked and parked workers ends by $way', async ({ way, ended, stderr }) => {
  for (let run = 0; run < (soak ? 20 : 1); run++) {
    expect(await runNode([program('ending.mjs'), way])).toEqual({
      ended,
      stdout: 'ready',
      stderr: expect.stringMatching(stderr),
    });
  }
});
