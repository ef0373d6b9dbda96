import { once } from 'node:events';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { SharedBytes } from 'atomic-cells';

// Each thread ends while it holds a view: one by itself, one by terminate(), and the main thread last.
const shared = isMainThread ? SharedBytes.alloc(8) : SharedBytes.open(workerData.id);
globalThis.view = shared.bytes;
globalThis.view[0]++;

if (isMainThread) {
  const start = (stay) => new Worker(new URL(import.meta.url), { workerData: { id: shared.share(), stay } });
  await once(start(false), 'exit');
  const staying = start(true);
  await once(staying, 'message');
  await staying.terminate();
  console.log(`written by ${shared.bytes[0]} threads`);
} else if (workerData.stay) {
  parentPort.postMessage('written');
  setInterval(() => {}, 1000);
}
