// A call that throws has not taken effect, whichever of its steps failed.
import { execFileSync, spawnSync } from 'node:child_process';
import {
  AtomicArc,
  AtomicMap,
  AtomicOption,
  AtomicTake,
  Mutex,
  OnceCell,
  OptionLock,
  TakeCell,
} from 'atomic-cells';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { expectCollectedTo } from '../support/checks.mjs';
import { packagePath } from '../support/threads.mjs';
import { asan, canRunUnprivileged } from './support/run.mjs';

afterEach(() => (vi.restoreAllMocks(), vi.unstubAllGlobals(), expectCollectedTo()));

const LARGE = 100_000;
const value = { head: Buffer.alloc(LARGE, 1), text: 'x'.repeat(5000), body: Buffer.alloc(2 * LARGE, 2) };
const isValue = ({ head, text, body }) =>
  head.equals(value.head) && text === value.text && body.equals(value.body);

/** Each makes a cell, changes it by a call that returns a copy of `value`, and tells whether it has changed. */
const CHANGES = {
  'AtomicOption.swap': [() => new AtomicOption(value), (cell) => cell.swap(0), (cell) => cell.take() === 0],
  'AtomicTake.take': [() => new AtomicTake(value), (cell) => cell.take(), (cell) => cell.isTaken],
  'TakeCell.take': [() => new TakeCell(value), (cell) => cell.take(), (cell) => cell.isNone],
  'TakeCell.replace': [() => new TakeCell(value), (cell) => cell.replace(0), (cell) => cell.take() === 0],
  'OptionLock.tryTake': [
    () => new OptionLock(value),
    (cell) => cell.tryTake().value,
    (cell) => cell.isNoneUnlocked,
  ],
  'AtomicArc.update': [
    () => new AtomicArc(0),
    (cell) => cell.update(() => value),
    (cell) => cell.get() !== 0,
  ],
  'OnceCell.getOrInit': [() => new OnceCell(), (cell) => cell.getOrInit(() => value), (cell) => !!cell.get()],
  'AtomicMap.take': [() => new AtomicMap().set(1, value), (map) => map.take(1), (map) => !map.has(1)],
  'AtomicMap.update': [() => new AtomicMap(), (map) => map.update(1, () => value), (map) => map.has(1)],
  'AtomicMap.getOrInit': [() => new AtomicMap(), (map) => map.getOrInit(1, () => value), (map) => map.has(1)],
  'AtomicMap.fetch': [() => new AtomicMap(), (map) => map.fetch(1, () => value), (map) => map.has(1)],
};

/** Lets `count` large allocations succeed, and fails the rest. */
function runOutAfter(count) {
  const allocate = Buffer.allocUnsafeSlow;
  return vi.spyOn(Buffer, 'allocUnsafeSlow').mockImplementation((size) => {
    if (size >= LARGE && count-- <= 0) throw new RangeError('Array buffer allocation failed');
    return allocate(size);
  });
}

test.each(Object.keys(CHANGES))(
  '%s changes nothing if any of its large buffers cannot be allocated',
  async (name) => {
    const [make, change, hasChanged] = CHANGES[name];
    let failures = 0;
    for (let returned; returned === undefined;) {
      const cell = make();
      const allocator = runOutAfter(failures);
      try {
        returned = await change(cell);
      } catch (error) {
        expect(error.code).toBe('ERR_CELL_LIMIT');
        failures++;
      }
      allocator.mockRestore();
      expect(hasChanged(cell)).toBe(returned !== undefined);
      expect(isValue(returned ?? (await change(make())))).toBe(true);
    }
    expect(failures).toBeGreaterThanOrEqual(2);
  },
);

describe('if stopping its timer and its listener throws', () => {
  function brokenOptions() {
    const fail = () => {
      throw new Error('broken');
    };
    const clear = clearTimeout;
    vi.stubGlobal('clearTimeout', (timer) => fail(clear(timer)));
    const { signal } = new AbortController();
    signal.removeEventListener = fail;
    return { signal, timeout: 60_000 };
  }

  test('the loader and a waiter of a fetch still get the value that was stored', async () => {
    const [map, options] = [new AtomicMap(), brokenOptions()];
    const calls = [1, 2].map((n) => map.fetch('key', async () => n, options));
    expect([await Promise.all(calls), map.get('key')]).toEqual([[1, 1], 1]);
  });

  test('a waiter still gets the lock that it has taken', async () => {
    const lock = new Mutex(1);
    const guard = lock.lock();
    const next = lock.withLockAsync(({ value }) => value, brokenOptions());
    guard.unlock();
    expect([await next, lock.isLocked]).toEqual([1, false]);
  });
});

// A limit on threads does not suit a Node that runs under emulation, or AddressSanitizer.
const canLimitThreads =
  process.platform === 'linux' &&
  !asan &&
  !/launchers/.test(process.execPath) &&
  canRunUnprivileged() &&
  spawnSync('prlimit', ['-V']).status === 0;

test.runIf(canLimitThreads)(
  'with no thread to be had, a fetch loads, and a wait that fails takes nothing',
  () => {
    const body = async ({ AtomicMap, Semaphore }, require) => {
      require('node:child_process').execFileSync('prlimit', ['--pid', String(process.pid), '--nproc=1']);
      // Root is exempt from the limit.
      if (process.getuid() === 0) process.setuid(65534);
      const [map, gate] = [new AtomicMap(), new Semaphore(1)];
      const load = () => new Promise((resolve) => setImmediate(resolve, 'loaded'));
      const codeOf = (call) => call.catch(({ code }) => code);
      const fetched = await Promise.all([map.fetch(1, load), map.fetch(1, load)].map(codeOf));
      const permit = await gate.acquireAsync();
      const refusal = await codeOf(gate.acquireAsync());
      permit.release();
      return [...fetched, map.get(1), refusal, gate.available, gate.waiting];
    };
    const program = `(${body})(require(${JSON.stringify(packagePath)}), require).then(JSON.stringify).then(console.log)`;
    const output = JSON.parse(execFileSync(process.execPath, ['-e', program]));
    expect(output).toEqual(['loaded', 'ERR_CELL_LIMIT', 'loaded', 'ERR_CELL_LIMIT', 1, 0]);
  },
);
