// Eight workers pass a million items through one lock-free stack.
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { stats } from 'atomic-cells';
import { Stack } from './stack';
import type { Share } from './worker';

const WORKERS = 8;
const ITEMS = 1_000_000;

async function runWorker(workerData: Share): Promise<number[]> {
  const worker = new Worker(require.resolve('./worker'), { workerData });
  const [[popped]] = await Promise.all([once(worker, 'message'), once(worker, 'exit')]);
  return popped as number[];
}

async function popCounts(): Promise<Uint32Array> {
  using stack = new Stack<number>();
  const count = ITEMS / WORKERS;
  const shares = Array.from({ length: WORKERS }, (_, i) => ({
    stackId: stack.share(),
    first: i * count,
    count,
  }));
  const counts = new Uint32Array(ITEMS);
  for (const popped of await Promise.all(shares.map(runWorker))) for (const item of popped) counts[item]!++;
  stack.clear();
  return counts;
}

async function main(): Promise<void> {
  const before = JSON.stringify(stats());
  const counts = await popCounts();
  const lost = counts.filter((count) => count === 0).length;
  const repeated = counts.filter((count) => count > 1).length;
  const after = JSON.stringify(stats());
  console.log(`Items: ${ITEMS}, through ${WORKERS} workers`);
  console.log(`Lost: ${lost}`);
  console.log(`Popped twice: ${repeated}`);
  console.log(`stats() before: ${before}\nstats() after:  ${after}`);
  if (lost + repeated > 0 || after !== before) process.exitCode = 1;
}

void main();
