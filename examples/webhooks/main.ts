// Sends webhooks to a flaky server from workers that it terminates at random, and checks that each arrived.
// Usage: npm run start:webhooks
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { isDeepStrictEqual } from 'node:util';
import { Worker } from 'node:worker_threads';
import { isGone, startReceiver } from './receiver';
import { webhooks } from './state';

const WEBHOOKS = 400;
const WORKERS = 3;
const MAX_KILLS = 12;
const LONGEST_LIFE_MS = 200;

const isUrgent = (id: number): boolean => id >= WEBHOOKS - 20;

/** Runs workers until every job has ended, and returns how many it terminated. */
async function runWorkers(): Promise<number> {
  let kills = 0;

  async function keepOneWorker(): Promise<void> {
    for (let isKilled = true; isKilled;) {
      isKilled = false;
      const worker = new Worker(require.resolve('./worker'));
      const kill = () => {
        if (kills === MAX_KILLS) return;
        kills++;
        isKilled = true;
        void worker.terminate(); // Its jobs go back to the channel, and wait for their backoff.
      };
      let timer: NodeJS.Timeout | undefined;
      worker.once('message', () => (timer = setTimeout(kill, randomInt(LONGEST_LIFE_MS))));
      await once(worker, 'exit');
      clearTimeout(timer);
    }
  }

  await Promise.all(Array.from({ length: WORKERS }, keepOneWorker));
  return kills;
}

function check(claim: string, isTrue: boolean): void {
  console.log(`${claim}: ${isTrue ? 'yes' : 'NO'}`);
  if (!isTrue) process.exitCode = 1;
}

async function main(): Promise<void> {
  const receiver = await startReceiver();
  const ids = [...Array(WEBHOOKS).keys()];
  for (const id of ids) {
    const event = { type: isUrgent(id) ? 'payment.failed' : 'order.shipped' };
    await webhooks.sendAsync({ id, url: receiver.url, event }, { priority: isUrgent(id) ? 1 : 0 });
  }
  // The workers still get all that is queued, and all that comes back.
  webhooks.close();
  const kills = await runWorkers();
  receiver.close();

  const delivered = [...new Set(receiver.accepted)];
  const failed = webhooks.peekFailed();
  console.log(`Delivered: ${delivered.length}`);
  console.log(`Delivered again: ${receiver.accepted.length - delivered.length}`);
  console.log(`Retries: ${webhooks.stats().retried}`);
  console.log(`Workers terminated: ${kills}`);
  for (const { value, error } of failed) console.log(`Set aside ${value.id}: ${(error as Error).message}`);

  const areSame = (some: number[], all: number[]) => isDeepStrictEqual(new Set(some), new Set(all));
  const medianArrival = (urgent: boolean): number => {
    const places = delivered.flatMap((id, place) => (isUrgent(id) === urgent ? [place] : []));
    return places[places.length >> 1] ?? NaN;
  };
  check(
    'Each webhook that the server wants was delivered',
    areSame(
      delivered,
      ids.filter((id) => !isGone(id)),
    ),
  );
  check(
    'Only those that it refuses were set aside',
    areSame(
      failed.map(({ value }) => value.id),
      ids.filter(isGone),
    ),
  );
  check('Urgent webhooks, sent last, arrived sooner', medianArrival(true) < medianArrival(false));
}

void main();
