import { expect, test } from 'vitest';
import { run } from './support.mjs';

test('the ledger stays balanced, and loses no finished transfer, while its workers are terminated', async () => {
  const { code, stdout, stderr } = await run('ledger');
  expect(stdout.trimEnd().split('\n')).toEqual([
    'Workers terminated in mid-transfer: 9',
    'Locks recovered: 9',
    'Transfers completed: 4500',
    'Total: 10000 before, 10000 after',
  ]);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
});
