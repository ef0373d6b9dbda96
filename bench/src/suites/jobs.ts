// A Channel's priorities, delays and retries. A receiver adds up `one`, which is always 1.
import { setTimeout as sleep } from 'node:timers/promises';
import { Channel, type Id, type SendOptions } from 'atomic-cells';
import { Crew, now } from '../harness/crew.js';
import { race } from '../harness/loops.js';
import { hasRedis, startRedis } from '../harness/redis.js';
import { check, type Entrant, interleave, quick, type Row } from '../harness/rows.js';
import { type Sample, small } from '../harness/values.js';

const SHALLOW = 1000;
const DEEP = quick ? 2000 : 1_000_000;

// ---- One thread

/** A ring of options. A delay of a microsecond has passed long before its value's turn comes. */
const OPTIONS: Record<string, SendOptions[]> = {
  'one of 1,000 priorities': Array.from({ length: 1000 }, (_, index) => ({
    priority: (index * index * 20 + index * 387) % 1000,
  })),
  'a delay that has passed': [{ delay: 0.001 }],
};

function filled(depth: number, options?: SendOptions[]): Channel<Sample> {
  const channel = new Channel<Sample>(Infinity);
  for (let sent = 0; sent < depth; sent++) channel.send(small(), options?.[sent % options.length]);
  return channel;
}

function plainSteps(channel: Channel<Sample>) {
  const value = small();
  return (count: number): number => {
    let sum = 0;
    for (let step = 0; step < count; step++) {
      channel.send(value);
      sum += (channel.receive() as Sample).one;
    }
    return sum;
  };
}

function stepsWith(channel: Channel<Sample>, options: SendOptions[]) {
  const value = small();
  let next = 0;
  return (count: number): number => {
    let sum = 0;
    for (let step = 0; step < count; step++) {
      channel.send(value, options[next++ % options.length]);
      sum += (channel.receive() as Sample).one;
    }
    return sum;
  };
}

async function* oneThread(what: string, options: SendOptions[]): AsyncGenerator<Row> {
  using plain = filled(SHALLOW);
  using shallow = filled(SHALLOW, options);
  using deep = filled(DEEP, options);
  yield await race(
    `Send and receive with ${what}, at a depth of 1,000`,
    [
      { name: 'atomic-cells', loop: stepsWith(shallow, options) },
      { name: 'with no option', limit: 1.5, loop: plainSteps(plain) },
    ],
    31,
  );
  yield await race(
    `Send and receive with ${what}, at a depth of 1,000,000`,
    [
      { name: 'atomic-cells', loop: stepsWith(deep, options) },
      { name: 'at a depth of 1,000', limit: 3, loop: stepsWith(shallow, options) },
    ],
    31,
  );
}

// ---- Waiting for a due time

async function lateness(): Promise<Row> {
  const DELAY = 10;
  using channel = new Channel<number>(1);
  let onStart: (time: number) => void;
  const consumer = channel.consumeAsync(() => onStart(now()));
  async function delayedJob(): Promise<number> {
    const start = now();
    channel.send(1, { delay: DELAY });
    return (await new Promise<number>((resolve) => (onStart = resolve))) - start;
  }
  async function timer(): Promise<number> {
    const start = now();
    await sleep(DELAY);
    return now() - start;
  }
  // A timer may be early, so a ratio of how late each is would mean nothing. The limit allows 1 ms more.
  const entrants = [
    { name: 'atomic-cells', sample: delayedJob },
    { name: '`setTimeout`', limit: (DELAY + 1) / DELAY, sample: timer },
  ];
  const row = await interleave(
    'The time until a job with a delay of 10 ms starts on an idle consumer',
    entrants,
    51,
  );
  channel.close();
  await consumer;
  return row;
}

// ---- Retries

const CONCURRENCY = 32;
const BACKOFF = 5;

/** `tally` holds the jobs that are done, and then the jobs of the round. */
function countDone(tally: Int32Array, one: number): void {
  if (Atomics.add(tally, 0, one) + one === Atomics.load(tally, 1)) Atomics.notify(tally, 1);
}

export function consumeFlakyJobs(id: Id<Channel<Sample>>, tally: Int32Array): void {
  void Channel.open(id).consumeAsync(
    async ({ one }, { attempt }) => {
      if (attempt === 1) throw new Error('The first attempt fails.');
      countDone(tally, one);
    },
    { concurrency: CONCURRENCY, onError: () => undefined },
  );
}

export async function consumeBullJobs(url: string, tally: Int32Array): Promise<void> {
  const { startBullWorker } = await import('../peers/bullmq.js');
  await startBullWorker(url, CONCURRENCY, (one) => countDone(tally, one));
}

async function retries(): Promise<Row> {
  const redis = await startRedis();
  const crew = new Crew(import.meta.url, 4);
  const channel = new Channel<Sample>(Infinity, { backoff: BACKOFF });
  const queue = (await import('../peers/bullmq.js')).openBullQueue(redis.url, BACKOFF);
  const tally = new Int32Array(new SharedArrayBuffer(8));
  await crew.all(consumeFlakyJobs, channel.share(), tally);
  await crew.all(consumeBullJobs, redis.url, tally);
  const value = small();

  /** The processor time for each job: that of this process, and that of any server. */
  function entrant(
    name: string,
    jobs: number,
    send: (count: number) => Promise<unknown>,
    limit?: number,
  ): Entrant {
    const count = quick ? 100 : jobs;
    const serverTime = () => (limit === undefined ? 0 : redis.processorTime());
    async function sample(): Promise<number> {
      tally.set([0, count]);
      const finished = Atomics.waitAsync(tally, 1, count, 60_000).value;
      const [serverBefore, before] = [await serverTime(), process.cpuUsage()];
      await send(count);
      await finished;
      const { user, system } = process.cpuUsage(before);
      check(name, tally[0], count);
      return ((user + system) * 1000 + (await serverTime()) - serverBefore) / count;
    }
    return { name, limit, sample };
  }
  const entrants = [
    entrant('atomic-cells', 20_000, async (count) => {
      for (let sent = 0; sent < count; sent++) await channel.sendAsync(value);
    }),
    entrant('BullMQ', 2000, (count) => queue.add(value, count), 1 / 20),
  ];
  const row = await interleave(
    'Processor time for a job that fails once, from one thread to four',
    entrants,
    7,
  );
  await Promise.all([crew.dismiss(), queue.close()]);
  redis.stop();
  return row;
}

export default async function* jobs(): AsyncGenerator<Row> {
  for (const [what, options] of Object.entries(OPTIONS)) yield* oneThread(what, options);
  yield lateness();
  if (hasRedis()) yield retries();
}
