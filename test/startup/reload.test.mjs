// A hot reloader, or jest.resetModules(), loads the library again while objects of the first load live on.
import { createRequire } from 'node:module';
import * as earlier from 'atomic-cells';
import { expect, test } from 'vitest';
import { packagePath } from '../support/threads.mjs';

const require = createRequire(import.meta.url);
delete require.cache[packagePath];
const later = require(packagePath);

const CAUSE = /is from another load of atomic-cells, as after a hot reload.*share\(\) ID/;

test.each([
  ['handle', () => new earlier.Mutex(0)],
  ['pointer', () => earlier.RawPtr.null()],
])('a value that holds an earlier %s is refused with its path and the real cause', (_, make) => {
  const store = () => new later.AtomicArc({ held: make() });
  expect(store).toThrow(CAUSE);
  expect(store).toThrow(/^value\.held /);
  expect(store).toThrow(later.CellError);
});

test.each([
  ['LocalOnceCell', (cells) => new cells.LocalOnceCell()],
  ['LocalLazy', (cells) => new cells.LocalLazy(() => 1)],
  ['Owned', (cells) => new cells.Owned(1)],
  ['EpochGuard', (cells) => new cells.EpochGuard()],
  ['guard', (cells) => new cells.Mutex(0).lock()],
])('an earlier %s, which no value may hold, is refused as a later one is', (_, make) => {
  const refusalOf = (object) => {
    try {
      return new later.Arc({ object });
    } catch ({ code, message }) {
      return { code, message };
    } finally {
      object[Symbol.dispose]?.();
    }
  };
  expect(refusalOf(make(earlier))).toEqual({ ...refusalOf(make(later)), code: 'ERR_CELL_UNSHAREABLE' });
});

test.each([
  ['equals', () => new later.Mutex(0).equals(new earlier.Mutex(0))],
  ['store', () => new later.AtomicArc(0).store(new earlier.Arc(1))],
  ['compareExchange', () => new later.AtomicArc(0).compareExchange(new earlier.Arc(1), 2)],
  ['deref', () => earlier.EpochGuard.run((guard) => later.RawPtr.null().deref(guard))],
  ['fromRaw', () => later.Owned.fromRaw(earlier.RawPtr.null())],
])('%s names the real cause when given an earlier object', (_, use) => {
  expect(use).toThrow(CAUSE);
});

test('an object of the wrong class is not blamed on a reload', () => {
  expect(() => later.RawPtr.null().deref(later.RawPtr.null())).toThrow(/must be .*EpochGuard/);
  expect(new later.Mutex(0).equals(later.RawPtr.null())).toBe(false);
});

test('the advice in the error works: the ID of an earlier handle opens the same cell', () => {
  const old = new earlier.Mutex(7);
  const { lock } = new later.AtomicArc({ lock: later.Mutex.open(old.share()) }).get();
  lock.withLock((guard) => guard.value++);
  expect(old.withLock((guard) => guard.value)).toBe(8);
});
