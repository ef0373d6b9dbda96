import { Arc, AtomicArc, AtomicOption, Mutex, OnceCell, stats } from 'atomic-cells';
import { afterEach, expect, test } from 'vitest';
import { expectCollectedTo, NOTHING } from '../support/checks.mjs';
import { inWorker, inWorkers } from '../support/threads.mjs';

const MILLION = 1_000_000;

afterEach(() => expectCollectedTo());

test('a million cells live at once, each with its own value, and are freed by dispose or collection', async () => {
  const kinds = [
    [(n) => new AtomicArc(n), (cell) => cell.get()],
    [(n) => new Mutex(n), (cell) => cell.withLock((guard) => guard.value)],
    [(n) => new AtomicOption(n), (cell) => cell.swap(0)],
    [(n) => OnceCell.from(n), (cell) => cell.get()],
  ];
  const cells = Array.from({ length: MILLION }, (_, n) => kinds[n % 4][0](n));
  expect(stats().cells).toBe(MILLION);
  expect(cells.findIndex((cell, n) => kinds[n % 4][1](cell) !== n)).toBe(-1);
  for (const cell of cells.splice(MILLION / 10)) cell.dispose();
  expect(stats().cells).toBe(MILLION / 10);
  cells.length = 0;
});

test('a chain of a million nested cells is freed at once on a small stack', async () => {
  let head;
  for (let n = 0; n < MILLION; n++) {
    const next = head;
    head = n % 2 ? new Mutex(next) : new AtomicOption(next);
    next?.dispose();
  }
  expect(stats().cells).toBe(MILLION);

  const seen = await inWorker(
    ({ Mutex, stats }, id) => {
      const first = Mutex.open(id);
      const second = first.withLock((guard) => guard.value);
      const third = second.swap(undefined);
      second.store(third);
      for (const handle of [second, third]) handle.dispose();
      const before = stats().cells;
      first.dispose();
      return { kinds: [second, third].map((cell) => cell.constructor.name), before, after: stats() };
    },
    head.transfer(),
    { resourceLimits: { stackSizeMb: 0.5 } },
  );
  expect(seen).toEqual({ kinds: ['AtomicOption', 'Mutex'], before: MILLION, after: NOTHING });
});

test('64 workers use the same cells at once', async () => {
  const [lock, arc, once] = [new Mutex({ n: 0 }), new AtomicArc({ n: 0 }), new OnceCell()];
  const inits = new Arc(new Mutex(0));
  const seen = await inWorkers(
    64,
    async ({ Arc, AtomicArc, EpochGuard, Mutex, OnceCell, Owned }, { ids, index, count, gate }, { meet }) => {
      const [lock, arc, once, inits] = [Mutex, AtomicArc, OnceCell, Arc].map((Class, at) =>
        Class.open(ids[at]),
      );
      const pin = new EpochGuard();
      meet(gate, count);
      const winner = once.getOrInit(() => (inits.value.withLock((guard) => guard.value++), index));
      for (let round = 0; round < 25; round++) {
        lock.withLock((guard) => guard.value.n++);
        await lock.withLockAsync((guard) => guard.value.n++);
        arc.update(({ n }) => ({ n: n + 1 }));
        new Owned({ round }).dispose();
      }
      pin.dispose();
      return winner;
    },
    { ids: [lock, arc, once, inits].map((handle) => handle.share()) },
  );
  expect(seen).toEqual(Array(64).fill(once.get()));
  const counts = [inits.value, lock].map((each) => each.withLock((guard) => guard.value));
  expect([...counts, arc.get()]).toEqual([1, { n: 64 * 50 }, { n: 64 * 25 }]);
  for (const handle of [lock, arc, once, inits]) handle.dispose();
});
