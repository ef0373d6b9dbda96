// Pushes its share of the items, and pops as many, whoever pushed them.
import { parentPort, workerData } from 'node:worker_threads';
import { Stack, type StackId } from './stack';

export interface Share {
  stackId: StackId<number>;
  first: number;
  count: number;
}

const BATCH = 10;
const { stackId, first, count } = workerData as Share;
using stack = new Stack(stackId);

const popped: (number | undefined)[] = [];
for (let done = 0; done < count; done += BATCH) {
  const size = Math.min(BATCH, count - done);
  for (let i = 0; i < size; i++) stack.push(first + done + i);
  for (let i = 0; i < size; i++) popped.push(stack.pop());
}
parentPort?.postMessage(popped);
