import { once } from 'node:events';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { Mutex } from 'atomic-cells';

if (isMainThread) {
  const mutex = new Mutex({ seen: new Set([1n]) });
  const worker = new Worker(new URL(import.meta.url), { workerData: mutex.share() });
  await once(worker, 'message');
  const waiting = mutex.lockAsync();
  await worker.terminate();
  const guard = await waiting;
  console.log(`recovered ${guard.recovered}, seen ${[...guard.value.seen]}`);
} else {
  Mutex.open(workerData).lock().value.seen.add(2n);
  parentPort.postMessage('locked');
  setInterval(() => {}, 1000);
}
