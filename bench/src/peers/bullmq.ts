// BullMQ on ioredis, with the options that its manual advises for throughput.
import { Queue, Worker } from 'bullmq';
import type { Sample } from '../harness/values.js';

const NAME = 'bench';

function connectionTo(url: string): { host: string; port: number } {
  const { hostname, port } = new URL(url);
  return { host: hostname, port: Number(port) };
}

/** Jobs are added in one batch, and are not kept once they are done. */
export function openBullQueue(url: string, backoff: number) {
  const queue = new Queue<Sample>(NAME, {
    connection: connectionTo(url),
    defaultJobOptions: { attempts: 2, backoff, removeOnComplete: true },
  });
  return {
    add: (data: Sample, count: number) =>
      queue.addBulk(Array.from({ length: count }, () => ({ name: NAME, data }))),
    close: () => queue.close(),
  };
}

/** Each job fails once. `onDone` gets the result of its second attempt. */
export async function startBullWorker(
  url: string,
  concurrency: number,
  onDone: (one: number) => void,
): Promise<void> {
  const worker = new Worker<Sample, number>(
    NAME,
    async ({ attemptsMade, data }) => {
      if (attemptsMade === 0) throw new Error('The first attempt fails.');
      return data.one;
    },
    { connection: connectionTo(url), concurrency },
  );
  await worker.on('completed', (_, one) => onDone(one)).waitUntilReady();
}
