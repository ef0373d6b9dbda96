// The main thread never loads the package. Prints what the workers saw, as JSON.
import { Worker } from 'node:worker_threads';
import { once } from 'node:events';
import { counter, inWorker, meet, bump, reach, packagePath } from '../../support/threads.mjs';

const THREADS = 12;

// These are the process's first loads, and they start together.
const source = `
  ${bump} ${reach} ${meet}
  meet(require('node:worker_threads').workerData, ${THREADS});
  const { Mutex } = require(${JSON.stringify(packagePath)});
  Mutex.named('loads', 0).withLock((guard) => guard.value++);`;
const workerData = counter();
await Promise.all(
  Array.from({ length: THREADS }, () => once(new Worker(source, { eval: true, workerData }), 'exit')),
);

// Between these, no thread has the addon, and Node would unload it.
const id = await inWorker(({ Arc }) => new Arc({ from: 'a thread that has ended' }).transfer());
const seen = await inWorker(({ Arc, Mutex, unlink }, id) => {
  const loads = Mutex.named('loads', 0).withLock((guard) => guard.value);
  unlink('loads');
  return { loads, value: Arc.open(id).value };
}, id);
console.log(JSON.stringify({ ...seen, stats: await inWorker(({ stats }) => stats()) }));
