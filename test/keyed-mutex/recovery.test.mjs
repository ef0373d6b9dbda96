// Threads that end while they hold keys, and the owner-died flags that this leaves.
import { setImmediate } from 'node:timers/promises';
import { inspect } from 'node:util';
import { KeyedMutex } from 'atomic-cells';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { expectCollectedTo } from '../support/checks.mjs';
import { doomed, waysToEnd } from '../support/endings.mjs';
import { blocked, inWorker } from '../support/threads.mjs';

let locks;
beforeEach(() => void (locks = new KeyedMutex()));
afterEach(() => (locks.dispose(), expectCollectedTo()));

const isRecovered = (key) => locks.withLock(key, (guard) => guard.recovered, { timeout: 0 });
const range = (length, from = 0) => Array.from({ length }, (_, n) => from + n);

const dieHolding = (keys) =>
  inWorker(
    ({ KeyedMutex }, { id, keys }) => {
      const locks = KeyedMutex.open(id);
      return keys.map((key) => locks.lock(key).recovered);
    },
    { id: locks.share(), keys },
  );

const blockedVisit = (key) =>
  blocked(
    ({ KeyedMutex }, { id, key }, options) =>
      KeyedMutex.open(id).withLock(key, (guard) => guard.recovered, options),
    { id: locks.share(), key },
  );

test.each(waysToEnd)(
  'a thread that ends by %s frees all its keys, and one holder of each is told',
  async (way) => {
    const kept = locks.lock('kept');
    const end = await doomed(
      way,
      ({ KeyedMutex }, id, die) => {
        const locks = KeyedMutex.open(id);
        locks.lock('unlocked').unlock();
        locks.lock('idle');
        locks.lockAsync('kept');
        const other = locks.clone();
        return other.withLockAsync('awaited', () => (other.dispose(), die()));
      },
      locks.share(),
    );
    const waiters = [
      (await blockedVisit('awaited')).result,
      locks.withLockAsync('awaited', (guard) => guard.recovered),
    ];
    await end();
    expect((await Promise.all(waiters)).sort()).toEqual([false, true]);
    expect([locks.isLocked('idle'), locks.isLocked('kept')]).toEqual([false, true]);
    kept.unlock();
    expect(['idle', 'idle', 'awaited', 'unlocked', 'kept'].map(isRecovered)).toEqual([
      true,
      false,
      false,
      false,
      false,
    ]);
    expect(inspect(locks)).toContain('keysInUse: 0');
  },
);

test('terminate() ends a blocked thread, and those behind it are served', async () => {
  const guard = locks.lock('key');
  const [first, second] = [await blockedVisit('key'), await blockedVisit('key')];
  await first.terminate();
  guard.unlock();
  expect(await second.result).toBe(false);
  expect(inspect(locks)).toContain('keysInUse: 0');
});

test('every way to lock reports the owner-died flag, and it outlives a second death', async () => {
  expect(await dieHolding(range(4))).toEqual([false, false, false, false]);
  expect(await dieHolding([0])).toEqual([true]);
  const guards = [
    locks.tryLock(0),
    locks.lock(1),
    await locks.lockAsync(2),
    await locks.withLockAsync(3, (guard) => guard),
  ];
  for (const guard of guards) guard.unlock();
  expect(guards.map((guard) => guard.recovered)).toEqual([true, true, true, true]);
  expect(inspect(locks)).toContain('keysInUse: 0');
});

test('an unread owner-died flag is kept for the last 1,024 keys, and older keys are simply free', async () => {
  await dieHolding(range(100, -100));
  await dieHolding(range(1024));
  expect(inspect(locks)).toContain('keysInUse: 1024');
  expect(range(1124, -100).filter(isRecovered)).toEqual(range(1024));
});

test('a waiter is told, however many other keys its holder died with', async () => {
  const end = await doomed(
    'terminate()',
    ({ KeyedMutex }, id, die) => {
      const locks = KeyedMutex.open(id);
      for (let key = 0; key < 3000; key++) locks.lock(key);
      die();
    },
    locks.share(),
  );
  const waiters = [0, 1500, 2999].map((key) => locks.withLockAsync(key, (guard) => guard.recovered));
  // withLockAsync joins the key's queue in a microtask. The holder must not die before that.
  await setImmediate();
  await end();
  expect(await Promise.all(waiters)).toEqual([true, true, true]);
});
