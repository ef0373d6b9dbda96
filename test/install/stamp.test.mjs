// Test files run in parallel, and several may need the same runtime installed.
import { rmSync } from 'node:fs';
import path from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { root } from '../../scripts/support/run.mjs';
import { whenStale } from '../../scripts/support/stamp.mjs';

test.runIf(process.platform === 'linux')('a step that two callers need at once runs once', async () => {
  const step = { name: `test-${process.pid}`, message: 'Running a test step...', inputs: [], outputs: [] };
  onTestFinished(() => rmSync(path.join(root, 'out/stamps', step.name)));
  const action = vi.fn(() => setTimeout(20));
  await Promise.all([whenStale(step, action), whenStale(step, action)]);
  expect(action).toHaveBeenCalledOnce();
});
