// The user's code runs in the middle of a call: a getter during a store, an option's getter, an async hook.
import { createHook } from 'node:async_hooks';
import { setImmediate as turn } from 'node:timers/promises';
import * as cells from 'atomic-cells';
import { afterAll, describe, expect, test } from 'vitest';
import { collect, expectCollectedTo, expectError, expectRejection } from '../support/checks.mjs';

const { Arc, AtomicArc, AtomicOption, AtomicTake, EpochGuard, ExclusiveCell, Lazy, Mutex } = cells;
const { OnceCell, OptionLock, Owned, SharedBytes, TakeCell, TryLock } = cells;

afterAll(() => expectCollectedTo());

const OLD = 'old';
const assign = (value) => (ref) => void (ref.value = value);

function through(guard, value) {
  guard.value = value;
  guard.unlock();
}

function readLock(lock) {
  const attempt = lock.tryLock();
  const guard = attempt.ok ? attempt.value : attempt;
  const { value } = guard;
  guard.rollback();
  return value;
}

/** Every way to write a value into a cell. `read` fails if the cell is left locked or claimed. */
const writes = [
  ...Object.entries({
    store: (cell, value) => cell.store(value),
    swap: (cell, value) => cell.swap(value),
    compareExchange: (cell, value) => cell.compareExchange(cell.load(), value),
    update: (cell, value) => cell.update(() => value),
  }).map(([name, write]) => [`AtomicArc.${name}`, () => new AtomicArc(OLD), write, (cell) => cell.get()]),
  ...[
    [AtomicOption, 'store', OLD],
    [AtomicOption, 'swap', OLD],
    [AtomicOption, 'tryStore'],
    [AtomicTake, 'insert', OLD],
    [TakeCell, 'put', OLD],
    [TakeCell, 'replace', OLD],
  ].map(([Class, name, old]) => [
    `${Class.name}.${name}`,
    () => new Class(old),
    (cell, value) => cell[name](value),
    (cell) => cell.take(),
  ]),
  ['TakeCell.map', () => new TakeCell(OLD), (cell, value) => cell.map(assign(value)), (cell) => cell.take()],
  ['Mutex.withLock', () => new Mutex(OLD), (cell, value) => cell.withLock(assign(value)), readLock],
  ['TryLock.tryLock', () => new TryLock(OLD), (cell, value) => through(cell.tryLock(), value), readLock],
  ['OptionLock.lock', () => new OptionLock(OLD), (cell, value) => through(cell.lock(), value), readLock],
  ['OptionLock.tryFill', () => new OptionLock(), (cell, value) => cell.tryFill(value), readLock],
  ...Object.entries({
    take: (cell, value) => through(cell.take(), value),
    getMut: (cell, value) => cell.getMut(assign(value)),
  }).map(([name, write]) => [
    `ExclusiveCell.${name}`,
    () => new ExclusiveCell(OLD),
    write,
    (cell) => cell.intoInner(),
  ]),
  ...Object.entries({
    set: (cell, value) => cell.set(value),
    tryInsert: (cell, value) => cell.tryInsert(value),
    getOrInit: (cell, value) => cell.getOrInit(() => value),
    getOrTryInit: (cell, value) => cell.getOrTryInit(() => ({ ok: true, value })),
    getMutOrInit: (cell, value) => cell.getMutOrInit(() => 0, assign(value)),
  }).map(([name, write]) => [
    `OnceCell.${name}`,
    () => new OnceCell(),
    write,
    (cell) => cell.getOrInit(() => OLD),
  ]),
].map(([name, make, write, read]) => ({ name, make, write, read }));

const withGetter = (run) => ({
  before: 'a'.repeat(100),
  get middle() {
    run();
    return [1.5, 'b'];
  },
  after: { c: 3 },
});
const WHOLE = { ...withGetter(() => {}) };

/** Uses every register and buffer that the interrupted call uses, and grows the thread's handle table. */
function meddle() {
  const handles = Array.from({ length: 300 }, (_, n) => new Arc(n));
  const lock = new Mutex({ handles, text: 'x'.repeat(70_000) });
  lock.withLock((guard) => guard.value.handles.pop().dispose());
  const option = new AtomicOption({ other: 'y'.repeat(500) });
  option.swap(7);
  new Lazy(() => new Owned({ n: 1 }).value).force();
  EpochGuard.run(() => SharedBytes.alloc(8).bytes);
  for (const handle of [...handles, lock, option]) handle.dispose();
}

function thrownBy(call) {
  try {
    call();
  } catch (error) {
    return error;
  }
}

describe.each(writes)('$name', ({ make, write, read }) => {
  const untouched = () => read(make());

  test('stores the whole value when its getter uses other cells', () => {
    const cell = make();
    write(cell, withGetter(meddle));
    expect(read(cell)).toEqual(WHOLE);
  });

  test("passes on a getter's error, and leaves the cell as it was", () => {
    const cell = make();
    const failure = new Error('getter');
    const value = withGetter(() => {
      throw failure;
    });
    expect(thrownBy(() => write(cell, value))).toBe(failure);
    expect(read(cell)).toEqual(untouched());
  });

  test('refuses proxies and detached buffers, and leaves the cell as it was', () => {
    const revoked = Proxy.revocable({}, {});
    revoked.revoke();
    const view = new Uint8Array(8);
    const detaching = { first: withGetter(() => detach(view.buffer)), view };
    const detach = (buffer) => buffer.byteLength && structuredClone(buffer, { transfer: [buffer] });
    for (const value of [[new Proxy({}, { ownKeys: meddle })], [revoked.proxy], detaching, view.buffer]) {
      const cell = make();
      expectError(() => write(cell, value), 'UNSHAREABLE');
      expect(read(cell)).toEqual(untouched());
    }
  });

  test('is DISPOSED when a getter disposes of a handle that the value holds', () => {
    const cell = make();
    const inner = new Arc(1);
    expectError(() => write(cell, [inner, withGetter(() => inner.dispose())]), 'DISPOSED');
    expect(read(cell)).toEqual(untouched());
  });

  test('writes all or nothing, and to no other cell, when a getter disposes of its handle', () => {
    const cell = make();
    let survivor, successor;
    const value = withGetter(() => {
      survivor = cell.clone();
      cell.dispose();
      successor = make();
    });
    const error = thrownBy(() => write(cell, value));
    expect(error?.code ?? 'none').toMatch(/^(ERR_CELL_DISPOSED|none)$/);
    expect(read(survivor)).toEqual(error ? untouched() : WHOLE);
    expect(read(successor)).toEqual(untouched());
  });

  test('ends with one whole value when a getter writes to the same cell', () => {
    const cell = make();
    let calls = 0;
    const value = withGetter(() => calls++ === 0 && thrownBy(() => write(cell, 'inner')));
    write(cell, value);
    expect([WHOLE, 'inner']).toContainEqual(read(cell));
  });
});

test("an option's getter that disposes of the handle leaves nothing held", async () => {
  const waits = [
    [Mutex, (cell, options) => cell.lock(options)],
    [Mutex, (cell, options) => cell.lockAsync(options)],
    [Mutex, (cell, options) => cell.withLockAsync(() => {}, options)],
    [OptionLock, (cell, options) => cell.lockAsync(options)],
    [OnceCell, (cell, options) => cell.getOrInit(() => 1, options)],
    [OnceCell, (cell, options) => cell.getOrInitAsync(() => 1, options)],
    [OnceCell, (cell, options) => cell.waitAsync(options)],
    [AtomicArc, (cell, options) => cell.changed(0, options)],
  ];
  for (const [Class, wait] of waits) {
    const cell = new Class();
    const survivor = cell.clone();
    const options = new Proxy({}, { get: () => cell.dispose() });
    await expectRejection((async () => wait(cell, options))(), 'DISPOSED');
    if (Class === OnceCell) expect(survivor.getOrInit(() => 2)).toBe(2);
    else expect(survivor.isLocked ?? false).toBe(false);
  }
});

test('a read gives its own value when an async hook uses cells in the middle of it', async () => {
  const settings = new Mutex({ sampling: 'z'.repeat(200) });
  const cell = new AtomicOption({ nested: new Arc(1), text: 'the value' });
  let calls = 0;
  const hook = createHook({
    init() {
      calls++;
      const own = settings.clone();
      own.withLock((guard) => guard.value);
      own.dispose();
    },
  });
  await turn();
  hook.enable();
  let taken;
  try {
    taken = cell.take();
  } finally {
    hook.disable();
  }
  expect([taken.text, taken.nested.value]).toEqual(['the value', 1]);
  expect(calls).toBeGreaterThan(0);
});

test('a pending wait keeps its handle from the collector', async () => {
  const [mutex, optionLock, once, arc] = [new Mutex(1), new OptionLock(1), new OnceCell(), new AtomicArc(0)];
  const guards = [mutex.lock(), optionLock.lock()];
  const watcher = arc.clone().watch();
  await watcher.next();
  const waits = Promise.all([
    mutex
      .clone()
      .lockAsync()
      .then((guard) => guard.unlock()),
    optionLock
      .clone()
      .lockAsync()
      .then((guard) => guard.unlock()),
    mutex.clone().withLockAsync((guard) => guard.value),
    once.clone().waitAsync(),
    arc.clone().changed(0),
    watcher.next().then(({ value }) => value),
  ]);
  await collect();
  await collect();
  for (const guard of guards) guard.unlock();
  once.set(1);
  arc.store(1);
  expect(await waits).toEqual([undefined, undefined, 1, 1, 1, 1]);
});
