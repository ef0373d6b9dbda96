/* global expect, jest, test */
const { Worker } = require('node:worker_threads');
const { AtomicArc, CellError, Mutex, SharedBytes } = require('atomic-cells');

test("values come back as this realm's objects", () => {
  const value = () => ({
    list: [1],
    map: new Map([[1, new Set([2])]]),
    at: new Date(0),
    bytes: Buffer.from('a'),
  });
  expect(new AtomicArc(value()).get()).toStrictEqual(value());
  expect(new Mutex(value()).intoInner()).toStrictEqual(value());
  expect(SharedBytes.from(new Uint8Array([1, 2]).buffer).bytes).toEqual(Buffer.from([1, 2]));
});

test('errors from the addon are CellErrors', () => {
  expect(() => Mutex.open('no ID')).toThrow(CellError);
});

test('a guard is disposable, and a wait can be aborted', async () => {
  const lock = new Mutex(0);
  const guard = lock.lock();
  const controller = new AbortController();
  const aborted = lock.lockAsync(controller);
  const served = lock.lockAsync({ signal: new AbortController().signal });
  controller.abort('enough');
  await expect(aborted).rejects.toBe('enough');
  guard[Symbol.dispose]();
  (await served).unlock();
  expect(lock.isLocked).toBe(false);
});

test('a worker wakes a wait', async () => {
  const cell = new AtomicArc('old');
  const path = JSON.stringify(require.resolve('atomic-cells'));
  const worker = new Worker(`require(${path}).AtomicArc.open('${cell.share()}').store('new')`, {
    eval: true,
  });
  await Promise.all([cell.changed(0), new Promise((resolve) => worker.on('exit', resolve))]);
  expect(cell.get()).toBe('new');
}, 120_000);

test('a copy from resetModules() shares the cells', () => {
  const id = new AtomicArc('shared').share();
  jest.resetModules();
  expect(require('atomic-cells').AtomicArc.open(id).get()).toBe('shared');
});
