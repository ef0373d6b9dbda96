// Calls a function at given times. Node's timers fire on whole milliseconds, which would bunch the calls into
// bursts, and a loop that spins would take a core from the server. So a worker sleeps in Atomics.wait, which is
// much finer, and wakes this thread for each call.
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { now } from './crew.js';

const ROLE = 'pacer';

if (!isMainThread && workerData === ROLE) {
  const neverNotified = new Int32Array(new SharedArrayBuffer(4));
  parentPort?.on('message', (offsets: number[]) => {
    const start = now();
    for (const offset of offsets) {
      const dueAt = start + offset;
      for (let left; (left = dueAt - now()) > 0;) Atomics.wait(neverNotified, 0, 0, left / 1e6);
      parentPort?.postMessage(dueAt);
    }
  });
}

export class Pacer {
  readonly #worker = new Worker(new URL(import.meta.url), { workerData: ROLE });

  /** `offsets` are nanoseconds from the start, in order, and at least one. A late call delays none after it. */
  run(offsets: readonly number[], onDue: (dueAt: number) => void): Promise<void> {
    let left = offsets.length;
    return new Promise((resolve) => {
      const listener = (dueAt: number): void => {
        onDue(dueAt);
        if (--left > 0) return;
        this.#worker.off('message', listener);
        resolve();
      };
      this.#worker.on('message', listener).postMessage(offsets);
    });
  }

  async stop(): Promise<void> {
    await this.#worker.terminate();
  }
}
