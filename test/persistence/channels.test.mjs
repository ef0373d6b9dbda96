import { Channel, Mutex, restore, save } from 'atomic-cells';
import { expect, test } from 'vitest';
import { expectRejection } from '../support/checks.mjs';
import { DAY } from '../support/clock.mjs';
import { counter, spawn, staying } from '../support/threads.mjs';
import { carry, collectWarnings, newFile, setDate } from './support.mjs';

/** Closes the channel and runs its jobs. Gives each as `value/attempt`. */
function runAll(jobs) {
  const ran = [];
  jobs.close();
  jobs.consume((value, { attempt }) => void ran.push(`${value}/${attempt}`));
  return ran;
}

/** Runs the next job, which throws `error`. */
function failNext(jobs, error, before = () => {}) {
  expect(() =>
    jobs.consume((_, job) => {
      before(job);
      throw error;
    }),
  ).toThrow();
}

test('jobs keep their order, priority and attempts, and go in past the capacity', async () => {
  const [from, jobs] = [new Channel(Infinity), new Channel(2)];
  from.trySend('failed');
  failNext(from, new Error('once'));
  for (const [value, priority] of [
    ['a', 0],
    ['low', -(2 ** 31)],
    ['b', 0],
    [1, 2 ** 31 - 1],
    [2, 2 ** 31 - 1],
  ]) {
    from.trySend(value, { priority });
  }
  expect(await carry({ jobs: from }, { jobs })).toEqual({ jobs: { count: 6, skipped: 0 } });
  const order = ['1/1', '2/1', 'failed/2', 'a/1', 'b/1', 'low/1'];
  expect([jobs.trySend('more'), runAll(jobs), runAll(from)]).toEqual([false, order, order]);
});

test('a running job is first in its priority, at no cost in attempts', async () => {
  const [from, jobs] = [new Channel(Infinity), new Channel(Infinity)];
  for (const value of ['running', 'queued']) from.trySend(value);
  const worker = await staying(({ Channel }, id, stay) => Channel.open(id).consume(stay), from.share());
  from.trySend('urgent', { priority: 1 });
  jobs.trySend('already there');
  await carry({ jobs: from }, { jobs });
  expect(runAll(jobs)).toEqual(['urgent/1', 'running/1', 'already there/1', 'queued/1']);
  from.close();
  await worker.leave();
});

test('delays go on by the date, and never get longer', async () => {
  const [from, file] = [new Channel(Infinity), newFile()];
  for (const days of [3, 1, 9]) from.trySend(days, { delay: days * DAY });
  await save(file, { jobs: from });
  setDate(Date.now() + 4 * DAY);
  const jobs = new Channel(Infinity);
  await restore(file, { jobs });
  expect([jobs.tryReceive(), jobs.tryReceive(), jobs.tryReceive(), jobs.size]).toEqual([1, 3, undefined, 1]);

  const [brief, setBack] = [new Channel(Infinity), new Channel(Infinity)];
  const sentAt = performance.now();
  brief.trySend('brief', { delay: 300 });
  const received = setBack.receiveAsync({ timeout: 60_000 });
  await carry({ jobs: brief }, { jobs: setBack }, () => setDate(Date.now() - DAY));
  expect(await received).toBe('brief');
  expect(performance.now() - sentAt).toBeGreaterThanOrEqual(300);
});

test('jobs that were set aside keep their errors, within the new maxFailed', async () => {
  collectWarnings();
  const [from, jobs] = [new Channel(Infinity), new Channel(Infinity, { maxFailed: 2 })];
  const errors = {
    dropped: new Error(),
    kept: Object.assign(new RangeError('no'), { status: 503 }),
    odd: [new Mutex(0)],
  };
  for (const [value, error] of Object.entries(errors)) {
    from.trySend(value);
    failNext(from, error, (job) => job.noRetry());
  }
  await carry({ jobs: from }, { jobs });
  expect(jobs.peekFailed()).toEqual([
    { value: 'kept', attempts: 1, error: errors.kept },
    { value: 'odd', attempts: 1, error: expect.any(Error) },
  ]);
  expect(jobs.stats()).toMatchObject({ ready: 0, dropped: 1 });
});

test('a job that is past the new maxAttempts gets one last attempt', async () => {
  collectWarnings();
  const [from, jobs] = [new Channel(Infinity, { maxAttempts: 9 }), new Channel(Infinity, { maxAttempts: 1 })];
  from.trySend('job');
  for (let attempt = 0; attempt < 3; attempt++) failNext(from, new Error());
  await carry({ jobs: from }, { jobs });
  let isLast;
  failNext(jobs, new Error(), (job) => (isLast = job.isLastAttempt));
  expect([isLast, jobs.peekFailed()]).toMatchObject([true, [{ value: 'job', attempts: 4 }]]);
});

test('a closed channel can be saved, but not restored into', async () => {
  const [from, open, closed, file] = [
    new Channel(Infinity),
    new Channel(Infinity),
    new Channel(Infinity),
    newFile(),
  ];
  from.trySend('job');
  from.close();
  closed.close();
  await save(file, { first: from, second: from });
  await expectRejection(
    restore(file, { first: open, second: closed }),
    'CLOSED',
    /"second".*No cell was changed/,
  );
  expect(open.size).toBe(0);
  await restore(file, { first: open });
  expect([open.closed, open.drain()]).toEqual([false, ['job']]);
});

test('while a thread works through a long channel, the file has the jobs of one instant', async () => {
  const count = 30_000;
  const from = new Channel(Infinity);
  for (let id = 0; id < count; id++) from.trySend({ id });
  const stop = counter();
  // Each job sends another, so at any instant the channel has a run of `count` jobs, or of one more.
  const worker = spawn(
    ({ Channel }, { id, count, stop }, { post }) => {
      const jobs = Channel.open(id);
      post();
      jobs.consume(
        (job) => void (Atomics.load(stop, 0) ? jobs.close() : jobs.trySend({ id: job.id + count })),
      );
    },
    { id: from.share(), count, stop },
  );
  await worker.next();
  for (let round = 0; round < 3; round++) {
    const jobs = new Channel(Infinity);
    await carry({ jobs: from }, { jobs });
    const ids = jobs.drain().map(({ id }) => id);
    expect([count, count + 1]).toContain(ids.length);
    expect(ids.findIndex((id, index) => id !== ids[0] + index)).toBe(-1);
  }
  Atomics.store(stop, 0, 1);
  await worker.result;
});
