import { AtomicArc } from 'atomic-cells';
import { expect, test } from 'vitest';
import { expectRejection } from '../support/checks.mjs';
import { counter, inWorker, spawn } from '../support/threads.mjs';

test('changed resolves at once for another version, and otherwise at the next write', async () => {
  const cell = new AtomicArc('a');
  expect(await cell.changed(5)).toBe(0);
  const waits = [cell.changed(0), cell.clone().changed(0)];
  await inWorker(({ AtomicArc }, id) => AtomicArc.open(id).store('b'), cell.share());
  expect(await Promise.all(waits)).toEqual([1, 1]);
  for (const since of [undefined, -1, 0.5, '1'])
    await expectRejection(cell.changed(since), 'INVALID_ARGUMENT');
});

test('a wait that joins while an earlier one is being woken gets the next write', async () => {
  const cell = new AtomicArc(0);
  const early = cell.changed(0);
  cell.store(1);
  const late = cell.changed(1);
  expect(await early).toBe(1);
  cell.store(2);
  expect(await late).toBe(2);
});

test('a failed compareExchange is no change', async () => {
  const cell = new AtomicArc('a');
  const wait = cell.changed(0, { timeout: 20 });
  expect(cell.compareExchange(undefined, 'b').ok).toBe(false);
  await expectRejection(wait, 'TIMEOUT');
});

test('watch gives the current value, then skips to the newest', async () => {
  const cell = new AtomicArc(0);
  const seen = [];
  for await (const n of cell.watch()) {
    if (seen.push(n) === 3) break;
    for (const step of [1, 2, 3]) cell.store(n + step);
  }
  expect(seen).toEqual([0, 3, 6]);
});

test('overlapping next() calls get one change each', async () => {
  const cell = new AtomicArc(0);
  const watcher = cell.watch();
  const nexts = [watcher.next(), watcher.next(), watcher.next(), watcher.next()];
  cell.store(1);
  await nexts[1];
  cell.store(2);
  await nexts[2];
  await watcher.return();
  expect((await Promise.all(nexts)).map(({ value, done }) => (done ? 'done' : value))).toEqual([
    0,
    1,
    2,
    'done',
  ]);
});

test('return() ends a pending next(), and lets the thread exit', async () => {
  const result = await inWorker(async ({ AtomicArc }) => {
    const watcher = new AtomicArc(0).watch();
    await watcher.next();
    const pending = watcher.next();
    await watcher.return();
    return pending;
  });
  expect(result).toEqual({ done: true, value: undefined });
});

test('an abort or a dispose ends a watch with its error, once', async () => {
  const cell = new AtomicArc(0);
  const controller = new AbortController();
  const watchers = [cell.watch({ signal: controller.signal }), cell.watch()];
  await Promise.all(watchers.map((watcher) => watcher.next()));
  const [aborted, disposed] = watchers.map((watcher) => watcher.next());
  controller.abort('enough');
  cell.dispose();
  await Promise.all([expect(aborted).rejects.toBe('enough'), expectRejection(disposed, 'DISPOSED')]);
  for (const watcher of watchers) expect((await watcher.next()).done).toBe(true);
});

/** Calls `then` with a watcher of `cell`, in the very step in which that hears of a write. */
async function justWoken(cell, options, then) {
  const watcher = cell.watch(options);
  const { value } = await watcher.next();
  const next = watcher.next();
  cell.store(value + 1);
  expect((await next).value).toBe(value + 1);
  return then(watcher);
}

test('waits that start as a watcher wakes get the next write', async () => {
  const cell = new AtomicArc(0);
  const waits = await justWoken(cell, {}, (watcher) => [cell.changed(1), watcher.next()]);
  await expectRejection(cell.changed(1, { timeout: 0 }), 'TIMEOUT');
  cell.store(2);
  expect(await Promise.all(waits)).toEqual([2, { done: false, value: 2 }]);
});

test('an abort or a dispose as a watcher wakes ends its next call, and no other wait', async () => {
  const cell = new AtomicArc(0);
  const controller = new AbortController();
  const ends = [
    [{ signal: controller.signal }, () => controller.abort({ code: 'enough' }), 'enough'],
    [{}, (handle) => handle.dispose(), 'ERR_CELL_DISPOSED'],
  ];
  for (const [options, end, code] of ends) {
    const handle = cell.clone();
    const [next, other] = await justWoken(handle, options, (watcher) => {
      const waits = [watcher.next().catch((error) => error), cell.changed(cell.version)];
      end(handle);
      return waits;
    });
    expect((await next).code).toBe(code);
    cell.store(0);
    expect(await other).toBe(cell.version);
  }
});

test('a watcher that is dropped once it has woken lets the thread exit', async () => {
  const { result, exited } = spawn(async ({ AtomicArc }) => {
    const cell = new AtomicArc(0);
    const watcher = cell.watch();
    await watcher.next();
    const next = watcher.next();
    cell.store(1);
    return (await next).value;
  });
  expect(await Promise.all([result, exited])).toEqual([1, 0]);
});

test('two threads that answer each other never miss a write', async () => {
  const cell = new AtomicArc(0);
  const play = async ({ AtomicArc }, { id, turn }) => {
    const cell = AtomicArc.open(id);
    let played = 0;
    for await (const n of cell.watch()) {
      if (n >= 4000) return played;
      if (n % 2 !== turn) continue;
      cell.store(n + 1);
      played++;
    }
  };
  const players = [0, 1].map((turn) => spawn(play, { id: cell.share(), turn }).result);
  expect(await Promise.all(players)).toEqual([2000, 2000]);
});

test.each(['watch', 'changed'])(
  'a loop over %s that always finds a change lets timers run',
  async (method) => {
    const cell = new AtomicArc(0);
    const watcher = cell.watch();
    let fired = false;
    setTimeout(() => (fired = true));
    // Each step takes a millisecond, and leaves a change for the next as a faster thread would.
    for (let step = 0; step < 5000 && !fired; step++) {
      cell.store(step + 1);
      Atomics.wait(counter(), 0, 0, 1);
      expect(method === 'watch' ? (await watcher.next()).value : await cell.changed(step)).toBe(step + 1);
    }
    expect(fired).toBe(true);
  },
);
