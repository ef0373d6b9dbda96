import { expect, test } from 'vitest';
import { NOTHING } from '../support/checks.mjs';
import { asan, program, runProcess } from './support/run.mjs';

const CAP_IN_KIB = String(3 * 2 ** 20);

// AddressSanitizer reserves terabytes of addresses, and an emulator shares the cap with its guest.
const canCap = process.platform === 'linux' && !asan && !/launchers/.test(process.execPath);

test.runIf(canCap)('under a memory cap, a call that runs out is LIMIT and its cell is intact', async () => {
  const node = [process.execPath, '--expose-gc', '--no-concurrent-array-buffer-sweeping'];
  const { ended, stdout, stderr } = await runProcess(
    'sh',
    ['-c', `ulimit -v ${CAP_IN_KIB} && exec "$@"`, 'sh', ...node, program('memory-cap.mjs'), CAP_IN_KIB],
    // Each further arena of glibc's would reserve 64 MiB, at a moment of its own choosing.
    { env: { ...process.env, MALLOC_ARENA_MAX: '1' } },
  );
  expect({ ended, stderr }).toEqual({ ended: 0, stderr: '' });
  expect(JSON.parse(stdout)).toEqual({ checks: 25, stats: NOTHING });
});
