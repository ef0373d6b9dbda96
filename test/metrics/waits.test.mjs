// What metrics() says of the calls that wait for a lock or for permits, and of holders that die.
import { setImmediate as turn, setTimeout as sleep } from 'node:timers/promises';
import * as cells from 'atomic-cells';
import { afterEach, describe, expect, test } from 'vitest';
import { expectError, expectRejection } from '../support/checks.mjs';
import { inWorker, inWorkers, spawn, staying } from '../support/threads.mjs';

const { metrics, names, Semaphore, unlink } = cells;

afterEach(() => names().forEach(unlink));

const row = () => metrics()[0];

async function untilWaiting(count) {
  while (row().waiting !== count) await turn();
}

/** The same calls for each kind. Workers get this as source text. */
function open(cells, kind) {
  const cell = cells[kind].named('lock', ...(kind === 'KeyedMutex' ? [] : [1]));
  const verb = kind === 'Semaphore' ? 'acquire' : 'lock';
  const key = kind === 'KeyedMutex' ? ['key'] : [];
  return {
    lock: (options) => cell[verb](...key, options),
    lockAsync: (options) => cell[`${verb}Async`](...key, options),
    attempt: () => cell[kind === 'Semaphore' ? 'tryAcquire' : 'tryLock'](...key),
  };
}

const release = (hold) => hold[Symbol.dispose]();

/** A worker's body, which gets the opened lock in place of the library. */
const using = (kind, body) => `(cells, ...rest) => (${body})((${open})(cells, '${kind}'), ...rest)`;

describe.each(['Mutex', 'OptionLock', 'KeyedMutex', 'Semaphore'])('%s', (kind) => {
  const hold = () =>
    staying(
      using(kind, (lock, _data, stay) => {
        const held = lock.lock();
        stay();
        held[Symbol.dispose]();
      }),
    );

  test('calls that do not wait count nothing', async () => {
    const lock = open(cells, kind);
    release(lock.lock());
    release(await lock.lockAsync());
    const holder = await hold();
    lock.attempt();
    await holder.leave();
    expect(row()).toMatchObject({ kind, waiting: 0, waits: 0, waitedMs: 0, recoveries: 0 });
  });

  test('each waiting call counts, blocked or async, and its time counts while it waits', async () => {
    const lock = open(cells, kind);
    const holder = await hold();
    const start = performance.now();
    const blocked = inWorker(using(kind, (lock) => void lock.lock()[Symbol.dispose]()));
    const pending = [1, 2, 3].map(() => lock.lockAsync().then(release));
    await untilWaiting(4);

    const outerStart = performance.now();
    const before = row().waitedMs;
    const innerStart = performance.now();
    await sleep(20);
    const inner = performance.now() - innerStart;
    const grown = row().waitedMs - before;
    const outer = performance.now() - outerStart;
    // Each reading is rounded to a microsecond.
    expect(grown / 4).toBeGreaterThan(inner - 0.002);
    expect(grown / 4).toBeLessThan(outer + 0.002);

    await Promise.all([holder.leave(), blocked, ...pending]);
    const last = row();
    expect(last).toMatchObject({ waiting: 0, waits: 4, recoveries: 0 });
    expect(last.waitedMs).toBeGreaterThan(before + grown);
    expect(last.waitedMs).toBeLessThan(4 * (performance.now() - start));
    await turn();
    expect(row()).toEqual(last);
  });

  test('a wait that times out, is aborted or loses its thread stops waiting, and stays counted', async () => {
    const lock = open(cells, kind);
    const holder = await hold();
    expectError(() => lock.lock({ timeout: 1 }), 'TIMEOUT');
    await expectRejection(lock.lockAsync({ timeout: 1 }), 'TIMEOUT');
    const controller = new AbortController();
    const aborted = lock.lockAsync({ signal: controller.signal }).catch(({ name }) => name);
    const victims = [
      spawn(using(kind, (lock) => lock.lock())),
      spawn(using(kind, (lock) => Promise.all([lock.lockAsync(), lock.lockAsync()]))),
    ];
    await untilWaiting(4);
    controller.abort();
    expect(await aborted).toBe('AbortError');
    await Promise.all(victims.map((victim) => victim.terminate()));
    expect(row()).toMatchObject({ waiting: 0, waits: 6, recoveries: 0 });
    await holder.leave();
  });

  test('a holder that dies is one recovery, whether or not anyone takes over', async () => {
    const lock = open(cells, kind);
    await (await hold()).terminate();
    expect(row().recoveries).toBe(1);
    const holder = await hold();
    const next = lock.lockAsync();
    void holder.terminate();
    release(await next);
    expect(row()).toMatchObject({ waiting: 0, waits: 1, recoveries: 2 });
  });

  test('under contention no counter falls, and in the end nothing waits', async () => {
    open(cells, kind);
    const contend = async (lock, { gate, count }, { meet }) => {
      meet(gate, count);
      for (let round = 0; round < 200; round++) {
        lock.lock()[Symbol.dispose]();
        await Promise.all([1, 2, 3].map(async () => (await lock.lockAsync())[Symbol.dispose]()));
      }
    };
    let isDone = false;
    const threads = inWorkers(2, using(kind, contend)).finally(() => (isDone = true));
    for (let last = row(); !isDone; await turn()) {
      const next = row();
      if (next.waits < last.waits || next.waitedMs < last.waitedMs || next.waiting > 6)
        expect.fail(JSON.stringify([last, next]));
      last = next;
    }
    await threads;
    expect(row()).toMatchObject({ waiting: 0, recoveries: 0 });
    expect(row().waits).toBeGreaterThan(0);
    expect(row().waits).toBeLessThanOrEqual(2 * 200 * 4);
  });
});

test('in a burst on one thread, only the calls that find no permit count', async () => {
  const permits = Semaphore.named('lock', 3);
  await Promise.all(Array.from({ length: 10 }, () => permits.withPermitAsync(() => turn())));
  expect(row()).toMatchObject({ waiting: 0, waits: 7 });
});

test('a semaphore has its capacity and its free permits, and a dead thread is one holder', async () => {
  const permits = Semaphore.named('lock', 5);
  permits.resize(9);
  const holder = await staying(({ Semaphore }, _data, stay) => {
    const held = [Semaphore.named('lock', 5).acquire({ permits: 2 }), Semaphore.named('lock', 5).acquire()];
    stay();
    return held.length;
  });
  expect(row()).toMatchObject({ capacity: 9, available: 6, recoveries: 0 });
  await holder.terminate();
  expect(row()).toMatchObject({ capacity: 9, available: 9, recoveries: 1 });
});
