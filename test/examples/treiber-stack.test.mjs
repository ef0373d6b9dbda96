import { stats } from 'atomic-cells';
import { expect, test } from 'vitest';
import { inWorkers } from '../support/threads.mjs';
import { compiled, require, run } from './support.mjs';

const { Stack } = require(compiled('treiber-stack/stack'));

test('items come back last in, first out, and clear() frees the rest', () => {
  const before = stats();
  const stack = new Stack();
  expect(stack.pop()).toBeUndefined();
  for (const item of ['bottom', 0, null, { job: [1] }]) stack.push(item);
  expect([stack.pop(), stack.pop(), stack.pop()]).toEqual([{ job: [1] }, null, 0]);
  expect(stats().values).toBe(before.values + 1);
  stack.clear();
  expect(stack.pop()).toBeUndefined();
  stack.dispose();
  expect(stats()).toEqual(before);
});

test('items outlive the threads that pushed them, in the order of each', async () => {
  const before = stats();
  const stack = new Stack();
  await inWorkers(
    2,
    (_cells, { file, id, index, count, gate }, { meet, require }) => {
      const stack = new (require(file).Stack)(id);
      meet(gate, count);
      for (let n = 0; n < 2000; n++) stack.push([index, n]);
    },
    { file: compiled('treiber-stack/stack'), id: stack.share() },
  );
  const popped = [[], []];
  for (let item; (item = stack.pop());) popped[item[0]].push(item[1]);
  const descending = Array.from({ length: 2000 }, (_, i) => 1999 - i);
  expect(popped).toEqual([descending, descending]);
  stack.dispose();
  expect(stats()).toEqual(before);
});

test('eight workers pass a million items: none lost, none twice, and stats() is as it began', async () => {
  const { code, stdout, stderr } = await run('treiber-stack');
  expect(stdout.trimEnd().split('\n')).toEqual([
    'Items: 1000000, through 8 workers',
    'Lost: 0',
    'Popped twice: 0',
    'stats() before: {"cells":0,"values":0,"bytes":0,"ids":0,"names":0,"retired":0}',
    'stats() after:  {"cells":0,"values":0,"bytes":0,"ids":0,"names":0,"retired":0}',
  ]);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
});
