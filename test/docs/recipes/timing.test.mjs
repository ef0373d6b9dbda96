// The recipes for a periodic task, a limit on calls, and acting on an expiry.
import { AtomicMap, AtomicNumber, Channel, metrics } from 'atomic-cells';
import { expect, onTestFinished, test, vi } from 'vitest';
import { lastReading, Recipes, terminateAtRandom, until } from './support.mjs';

const recipes = new Recipes('timing');

test('a periodic task goes on through failures and takeovers, and never runs early or twice at once', async () => {
  const steps = Channel.named('steps', Infinity);
  const worker = `async ({ Channel, every }, _, { post, require }) => {
    const lastReading = ${lastReading};
    const { threadId } = require('node:worker_threads');
    const steps = Channel.named('steps');
    let runs = 0;
    console.error = () => {};
    setInterval(() => {}, 1000);
    post();
    await every('sweep', 30, async () => {
      steps.send({ threadId, start: lastReading() });
      await new Promise((resolve) => setTimeout(resolve, Math.random() * 40));
      steps.send({ threadId });
      if (++runs % 2 === 1) throw new Error('The task failed.');
    });
  }`;
  const seen = [];
  await terminateAtRandom({
    start: () => recipes.spawn(['periodic.mjs'], worker),
    progress: () => steps.size,
    // Whichever workers were picked at random, the leader now ends too.
    async finish(workers, terminate) {
      seen.push(...steps.drain(), await steps.receiveAsync());
      await terminate(workers.find(({ worker }) => worker.threadId === seen.at(-1).threadId));
      seen.push(...steps.drain(), await steps.receiveAsync());
    },
  });
  // A thread that ran the task beside another would be the leader more than once.
  const leaders = seen.map(({ threadId }) => threadId).filter((id, index, all) => id !== all[index - 1]);
  expect(leaders).toEqual([...new Set(leaders)]);
  expect(leaders.length).toBeGreaterThan(1);
  const starts = seen.flatMap(({ start }) => start ?? []);
  expect(starts.slice(1).filter((start, index) => start < starts[index] + 30)).toEqual([]);
  expect(metrics().find(({ name }) => name === 'sweep')).toMatchObject({ waits: 0 });
});

test('a periodic task does not keep its thread alive', async () => {
  const body = ({ every }) => new Promise((resolve) => every('idle', 60_000, () => resolve('ran')));
  expect(await recipes.spawn(['periodic.mjs'], body).result).toBe('ran');
});

test('a sleep of a month sets one timer that does not overflow', async () => {
  const { now, sleepUntil } = await recipes.load('clock.mjs');
  const warn = vi.spyOn(process, 'emitWarning');
  const stop = new AbortController();
  const sleep = sleepUntil(now() + 30 * 86_400_000, { signal: stop.signal });
  stop.abort();
  await expect(sleep).rejects.toMatchObject({ name: 'AbortError' });
  expect(warn).not.toHaveBeenCalled();
});

test('no second has more than 50 calls, while callers stall and are terminated', async () => {
  const starts = Channel.named('starts', Infinity);
  const worker = `async ({ Channel, throttled }, _, { post }) => {
    const lastReading = ${lastReading};
    const starts = Channel.named('starts');
    const stall = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 300);
    setInterval(stall, 700);
    async function caller() {
      for (;;) {
        await throttled(() => starts.send(lastReading())).catch((error) => {
          if (error.message !== 'Too many calls are waiting.') throw error;
          return new Promise((resolve) => setTimeout(resolve, 100));
        });
      }
    }
    post();
    await Promise.all(Array.from({ length: 10 }, caller));
  }`;
  await terminateAtRandom({
    start: () => recipes.spawn(['throttle.mjs'], worker),
    progress: () => starts.size,
    async finish() {
      const before = starts.size;
      await until(() => starts.size > before + 120);
    },
  });
  const times = starts.drain().sort((a, b) => a - b);
  expect(times.slice(50).filter((time, index) => time - times[index] < 1000)).toEqual([]);
});

test('a call that would wait too long is refused, and reserves nothing', async () => {
  const { throttled, now } = await recipes.load('throttle.mjs', 'clock.mjs');
  const nextStart = AtomicNumber.named('my-app/next-start');
  const far = now() + 3_600_000;
  nextStart.store(far);
  await expect(throttled(() => 'called')).rejects.toThrow('Too many calls are waiting.');
  expect(nextStart.get()).toBe(far);
});

test('a call that may not wait runs if no other is waiting', async () => {
  const { throttled } = await recipes.load('throttle.mjs');
  AtomicNumber.named('my-app/next-start').store(0);
  // A pause of this thread must not make the call late.
  const clock = vi.spyOn(process.hrtime, 'bigint');
  onTestFinished(() => clock.mockRestore());
  let time = 1_000_000_000n;
  clock.mockImplementation(() => time++);
  expect(await throttled(() => 'called', 0)).toBe('called');
});

test('each lease is acted on after it has expired and not before, while threads are terminated', async () => {
  const [opened, acted] = [AtomicMap.named('opened'), AtomicMap.named('acted')];
  const isOpening = AtomicNumber.named('is opening', 1);
  async function worker({ AtomicMap, AtomicNumber, onExpiry, openLease, renewLease }, _, { post }) {
    const [opened, acted] = [AtomicMap.named('opened'), AtomicMap.named('acted')];
    const [isOpening, lastNumber] = [AtomicNumber.named('is opening'), AtomicNumber.named('last lease')];
    const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
    const consuming = onExpiry(async (number) => {
      const id = opened.get(number);
      if (id !== undefined && renewLease(id)) acted.set('early', number);
      await sleep(2);
      acted.set(number, true);
    });
    post();
    while (isOpening.get()) {
      const number = lastNumber.add();
      const id = openLease(number, 20);
      opened.set(number, id);
      for (let renewals = number % 4; renewals > 0 && renewLease(id); renewals--) await sleep(10);
      await sleep(1);
    }
    await consuming;
  }
  await recipes.load('leases.mjs');
  const checks = Channel.named('my-app/lease-checks');
  let numbers;
  await terminateAtRandom({
    start: () => recipes.spawn(['leases.mjs'], worker),
    progress: () => acted.size,
    async finish() {
      isOpening.store(0);
      numbers = [...opened.keys()];
      await checks.idleAsync();
    },
  });
  expect(acted.get('early')).toBeUndefined();
  expect(numbers.filter((number) => !acted.has(number))).toEqual([]);
});
