// Semaphore.resize and Semaphore.waiting.
import { setImmediate as turn } from 'node:timers/promises';
import { Semaphore, unlink } from 'atomic-cells';
import { afterEach, beforeEach, describe, expect, test } from 'vitest';
import { expectCollectedTo, expectError, expectRejection } from '../support/checks.mjs';
import { inWorker, spawn } from '../support/threads.mjs';

let gate;
beforeEach(() => void (gate = new Semaphore(4)));
afterEach(async () => {
  expect([gate.waiting, gate.available]).toEqual([0, gate.capacity]);
  gate.dispose();
  await expectCollectedTo();
});

const serve = (permits, options) => gate.withPermitAsync(() => 'served', { ...options, permits });

const blockFor = (permits) =>
  spawn(
    ({ Semaphore }, { id, permits }) => {
      try {
        return Semaphore.open(id).withPermit(() => 'served', { permits });
      } catch (error) {
        return error.code;
      }
    },
    { id: gate.share(), permits },
  );

async function untilWaiting(count) {
  while (gate.waiting !== count) await turn();
}

describe('resize', () => {
  test('that grows serves waiters, and every handle and thread sees the new capacity', async () => {
    const [held, clone] = [gate.acquire({ permits: 4 }), gate.clone()];
    const calls = [serve(1), serve(2), blockFor(2).result];
    await untilWaiting(3);
    await inWorker(({ Semaphore }, id) => Semaphore.open(id).resize(6), gate.share());
    expect(await Promise.all(calls)).toEqual(['served', 'served', 'served']);
    held.release();
    expect([clone.capacity, clone.withPermit(() => gate.available, { permits: 6 })]).toEqual([6, 0]);
    clone.dispose();
  });

  test('that shrinks leaves permits valid, and frees none until enough are back', () => {
    const permits = [1, 2, 3].map(() => gate.acquire());
    gate.resize(2);
    expect([gate.available, gate.tryAcquire()]).toEqual([0, undefined]);
    expect(permits.map((permit) => (permit.release(), gate.available))).toEqual([0, 1, 2]);
  });

  test('that shrinks refuses each waiter that can never fit, wherever it stands, and keeps the rest', async () => {
    const held = gate.acquire({ permits: 4 });
    const [first, large, last, blocked] = [serve(1), serve(3), serve(2), blockFor(4)];
    await untilWaiting(4);
    gate.resize(2);
    await expectRejection(large, 'INVALID_ARGUMENT', 'capacity, 2, not 3');
    expect([await blocked.result, gate.waiting]).toEqual(['ERR_CELL_INVALID_ARGUMENT', 2]);
    await expectRejection(gate.acquireAsync({ permits: 3 }), 'INVALID_ARGUMENT');
    held.release();
    expect([await first, await last]).toEqual(['served', 'served']);
  });

  test('that shrinks refuses a large request for which permits had accumulated, and serves the next', async () => {
    const held = gate.acquire();
    const [large, small] = [serve(4), serve(1)];
    await turn();
    gate.resize(3);
    await expectRejection(large, 'INVALID_ARGUMENT');
    expect(await small).toBe('served');
    held.release();
  });

  test('is paid for by a holder that dies, too', async () => {
    const holder = spawn(({ Semaphore }, id, { post }) => {
      Semaphore.open(id).acquire({ permits: 4 });
      for (post(); ;);
    }, gate.share());
    await holder.next();
    gate.resize(1);
    await holder.terminate();
    expect(gate.available).toBe(1);
  });

  test('leaves named() comparing with the first capacity', () => {
    const named = Semaphore.named('resized', 2);
    named.resize(5);
    const again = Semaphore.named('resized', 2);
    expect(again.capacity).toBe(5);
    expectError(() => Semaphore.named('resized', 5), 'INVALID_ARGUMENT', 'a capacity of 2');
    unlink('resized');
    for (const handle of [named, again]) handle.dispose();
  });

  test.each([0, -1, 1.5, NaN, Infinity, '2', undefined])('refuses %s, and changes nothing', (capacity) => {
    expectError(() => gate.resize(capacity), 'INVALID_ARGUMENT', 'capacity must be');
    expect(gate.capacity).toBe(4);
  });
});

describe('waiting', () => {
  test('follows a burst of mixed requests, as permits come and go and as its calls start', async () => {
    const pool = new Semaphore(12);
    const pending = [];
    function check(free) {
      let served = 0;
      while (served < pending.length && pending[served] <= free) free -= pending[served++];
      expect([pool.waiting, pool.available]).toEqual([pending.length - served, free]);
    }
    const calls = [2, 1, 4, 1, 3, 2, 1, 5, 1].map((permits) => {
      const call = pool.withPermitAsync(() => check(12 - pending.shift()), { permits });
      pending.push(permits);
      check(12);
      return call;
    });
    for (const capacity of [5, 30, 7, 19, 6, 12]) {
      pool.resize(capacity);
      check(capacity);
    }
    await Promise.all(calls);
    pool.dispose();
  });

  test('counts the calls of a burst that will not fit, within the tick that makes them', async () => {
    const counts = [];
    const calls = [3, 1, 1, 2].map((permits) => {
      const call = gate.withPermitAsync(() => turn(), { permits });
      counts.push(gate.waiting);
      return call;
    });
    expect(counts).toEqual([0, 0, 1, 2]);
    await Promise.all(calls);
  });

  test('counts calls on every thread, until they are served, cancelled or terminated', async () => {
    const held = gate.acquire({ permits: 4 });
    const controller = new AbortController();
    const [kept, aborted] = [serve(1), serve(1, { signal: controller.signal }).catch(() => {})];
    expect(gate.waiting).toBe(2);
    const blocked = blockFor(1);
    const awaiting = spawn(
      ({ Semaphore }, id) => Promise.all([1, 2, 3].map(() => Semaphore.open(id).acquireAsync())),
      gate.share(),
    );
    await untilWaiting(6);
    expect(await inWorker(({ Semaphore }, id) => Semaphore.open(id).waiting, gate.share())).toBe(6);
    controller.abort();
    expect(gate.waiting).toBe(5);
    await awaiting.terminate();
    expect(gate.waiting).toBe(2);
    await blocked.terminate();
    expect(gate.waiting).toBe(1);
    held.release();
    await Promise.all([kept, aborted]);
  });
});
