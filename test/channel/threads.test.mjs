// Channels between threads: streams, wake-ups, and threads that end.
import { setImmediate as turn } from 'node:timers/promises';
import { Channel, waits } from 'atomic-cells';
import { afterAll, expect, test, vi } from 'vitest';
import { randomFrom, soak } from '../safety/support/run.mjs';
import { expectCollectedTo } from '../support/checks.mjs';
import { doomed, waysToEnd } from '../support/endings.mjs';
import { inWorker, inWorkers, spawn, staying } from '../support/threads.mjs';
import { channelOf, closedChannelOf, terminateConsumersUntilIdle, untilWaiting } from './support.mjs';

const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
afterAll(() => expectCollectedTo());

/** Runs `body` with an ID of the channel, which ends afterwards. */
async function sharing(channel, body) {
  await body(channel.share());
  channel.dispose();
}

test.each([1, 64])('through a capacity of %i, each value reaches one receiver, in order', (capacity) => {
  const channel = new Channel(capacity);
  const COUNT = 600;
  return sharing(channel, async (id) => {
    const receiving = inWorkers(
      4,
      async ({ Channel }, { id, index }) => {
        const [channel, got] = [Channel.open(id), []];
        if (index === 0) for (let value; (value = channel.receive());) got.push(value);
        if (index === 1) for await (const value of channel) got.push(value);
        if (index === 2) channel.consume((value) => void got.push(value));
        if (index === 3) await channel.consumeAsync(async (value) => got.push(value), { concurrency: 3 });
        return got;
      },
      { id },
    );
    await inWorkers(
      3,
      async ({ Channel }, { id, index, COUNT }) => {
        const [channel, sends] = [Channel.open(id), []];
        for (let n = 0; n < COUNT; n++) {
          if (index === 0 || (index === 1 && n % 3 === 0)) channel.send([index, n]);
          else if (index === 1) sends.push(channel.sendAsync([index, n]));
          else await channel.sendAsync([index, n]);
        }
        await Promise.all(sends);
      },
      { id, COUNT },
    );
    channel.close();
    const received = await receiving;
    const ascending = (numbers) => numbers.toSorted((a, b) => a - b);
    for (const sender of [0, 1, 2]) {
      const shares = received.map((got) => got.filter(([from]) => from === sender).map(([, n]) => n));
      for (const share of shares) expect(share).toEqual(ascending(share));
      expect(ascending(shares.flat())).toEqual([...Array(COUNT).keys()]);
    }
  });
});

test('close wakes blocked receivers and fails blocked senders', async () => {
  const [empty, full] = [new Channel(1), channelOf([1], 1)];
  const receivers = inWorkers(2, ({ Channel }, { id }) => Channel.open(id).receive(), { id: empty.share() });
  const sender = inWorker(({ Channel }, id) => Channel.open(id).send(2), full.share());
  await untilWaiting(3);
  expect(waits().map(({ kind, holders }) => [kind, holders])).toEqual(Array(3).fill(['Channel', []]));
  for (const channel of [empty, full]) channel.close();
  await expect(sender).rejects.toThrow('is closed');
  expect([await receivers, full.drain()]).toEqual([[undefined, undefined], [1]]);
  for (const channel of [empty, full]) channel.dispose();
});

test.each(['is aborted', 'is terminated', 'has a stalled event loop'])(
  'a woken receiver that %s passes its wake-up on',
  (fate) => {
    const channel = new Channel(1);
    return sharing(channel, async (id) => {
      const first = await staying(({ Channel }, id, stay) => {
        const controller = new AbortController();
        const outcome = Channel.open(id).receiveAsync(controller);
        stay();
        controller.abort('stop');
        return outcome.catch((reason) => reason);
      }, id);
      const second = channel.receiveAsync();
      channel.send('value');
      if (fate === 'is aborted') await first.leave();
      if (fate === 'is terminated') await first.terminate();
      expect(await second).toBe('value');
      if (fate !== 'is terminated') expect(await first.leave()).toBe('stop');
    });
  },
);

test.each(['receive', 'consume'])(
  'threads that were terminated in %s take nothing that is sent afterwards',
  (method) => {
    const channel = new Channel(1, { maxAttempts: 1 });
    return sharing(channel, async (id) => {
      const body = ({ Channel }, { id, method }) =>
        Channel.open(id)[method](...(method === 'consume' ? [() => {}] : []));
      const threads = [1, 2, 3].map(() => spawn(body, { id, method }));
      await untilWaiting(3);
      const ended = threads.map((thread) => thread.terminate());
      channel.send('value');
      await Promise.all(ended);
      expect([channel.drain(), channel.takeFailed()]).toEqual([['value'], []]);
    });
  },
);

test('a receiver with ref: false lets its thread end, and takes nothing with it', () => {
  const channel = new Channel(1);
  return sharing(channel, async (id) => {
    await inWorker(({ Channel }, id) => {
      void Channel.open(id).receiveAsync({ ref: false });
      void Channel.open(id).consumeAsync(() => {}, { ref: false });
    }, id);
    expect([channel.trySend(1), channel.closed, channel.drain(), waits()]).toEqual([true, false, [1], []]);
  });
});

test.each(waysToEnd)('jobs go back to a closed channel when their thread ends by %s', (way) => {
  const channel = closedChannelOf([{ n: 1 }, { n: 2 }]);
  return sharing(channel, async (id) => {
    const end = await doomed(
      way,
      ({ Channel }, id, die) =>
        Channel.open(id).consumeAsync((job) => (job.n++ === 2 ? die() : new Promise(() => {})), {
          concurrency: 2,
        }),
      id,
    );
    const seen = [];
    const rescued = channel.consumeAsync(({ n }, { attempt }) => seen.push(`job ${n}, attempt ${attempt}`));
    await untilWaiting(1);
    expect([seen, waits()[0].holders.length]).toEqual([[], 1]);
    await Promise.all([end(), rescued]);
    expect(seen.sort()).toEqual(['job 1, attempt 2', 'job 2, attempt 2']);
  });
});

test('a job that ends each thread that runs it is set aside, and a thread that is left warns', () => {
  const channel = channelOf(['poison'], 1, { maxAttempts: 2 });
  return sharing(channel, async (id) => {
    warn.mockClear();
    const idle = channel.idleAsync();
    for (let attempt = 0; attempt < 2; attempt++) {
      await spawn(({ Channel }, id) => Channel.open(id).consume(() => process.exit(1)), id).exited;
    }
    await idle;
    await turn();
    expect([warn.mock.calls.length, channel.takeFailed()]).toEqual([1, ['poison']]);
  });
});

/** Job n sends the jobs 2n and 2n + 1, so a job that is lost leaves a gap. Every 97th always throws. */
function growTree({ Channel }, { id, runs, done, blocking, steps }, { post, bump }) {
  const channel = Channel.open(id);
  process.emitWarning = () => {};
  function job({ n }) {
    if (Atomics.add(runs, n, 1) === 0) bump(steps);
    for (const child of [2 * n, 2 * n + 1]) {
      if (child >= runs.length || Atomics.load(runs, child) !== 0) continue;
      channel.send({ n: child, padding: 'x'.repeat(child % 600) });
    }
    if (n % 97 === 0) throw new Error('planted');
    Atomics.store(done, n, 1);
  }
  post();
  const onError = () => {};
  if (blocking) return channel.consume(job, { onError });
  return channel.consumeAsync(async (value) => job(await value), { concurrency: 4, onError });
}

test('under random kills, every job ends done or set aside', async () => {
  const below = randomFrom(23);
  let interrupted = 0;
  for (let kills = 0; kills < (soak ? 2000 : 30) || interrupted === 0;) {
    const [runs, done] = [0, 1].map(() => new Int32Array(new SharedArrayBuffer(4 * 20_000)));
    const channel = channelOf([{ n: 1 }], Infinity, { maxAttempts: 2 });
    kills += await terminateConsumersUntilIdle(channel, growTree, { runs, done }, below);

    const failed = new Set(channel.takeFailed().map(({ n }) => n));
    // A job that was set aside may have been stopped before it sent its children.
    const wasSent = (n) => n === 1 || runs[n] !== 0 || done[n >> 1] === 1;
    const jobs = [...runs.keys()].slice(1);
    expect(jobs.filter((n) => wasSent(n) && done[n] === 0 && !failed.has(n))).toEqual([]);
    interrupted += jobs.filter((n) => n % 97 !== 0 && runs[n] > 1).length;
    channel.dispose();
  }
});
