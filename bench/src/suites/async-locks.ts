// Awaiting a free lock, beside async-mutex and the one that Node 24 has built in.
import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate } from 'node:timers/promises';
import * as threads from 'node:worker_threads';
import AsyncLock from 'async-lock';
import { Mutex as TheirMutex } from 'async-mutex';
import { KeyedMutex, Mutex, Semaphore } from 'atomic-cells';
import '../harness/application.js';
import { type Contender, MASK, race, ring } from '../harness/loops.js';
import { now } from '../harness/crew.js';
import { check, interleave, type Row } from '../harness/rows.js';

const IS_24 = Number.parseInt(process.versions.node) >= 24;

interface LockManager {
  request<R>(name: string, callback: () => R): Promise<R>;
}

function builtIn(limit?: number): Contender[] {
  const { locks } = threads as { locks?: LockManager };
  if (locks === undefined) return [];
  const names = ring((index) => `lock ${index}`);
  const loop = async (count: number): Promise<number> => {
    let sum = 0;
    for (let i = 0; i < count; i++) sum += await locks.request(names[i & MASK], () => 1);
    return sum;
  };
  return [{ name: '`worker_threads.locks`', limit, loop }];
}

function asyncMutex(): Contender {
  const locks = ring(() => new TheirMutex());
  const loop = async (count: number): Promise<number> => {
    let sum = 0;
    for (let i = 0; i < count; i++) sum += await locks[i & MASK].runExclusive(() => 1);
    return sum;
  };
  const limit = IS_24 ? 1 : 1.5;
  return { name: 'async-mutex', limit, loop };
}

/** Calls that arrive in one turn of the event loop, and overfill a semaphore. Gives the time for each call. */
function burst(readsWaiting: boolean): () => Promise<number> {
  const count = 10_000;
  return async () => {
    using pool = new Semaphore(count / 5);
    const handle = () => (readsWaiting && pool.waiting >= count ? 0 : pool.withPermitAsync(() => 1));
    const start = now();
    const calls = Array.from({ length: count }, async () => await handle());
    const time = (now() - start) / count;
    check('Calls served', (await Promise.all(calls)).filter(Boolean).length, count);
    return time;
  };
}

/** What a callback needs if it is to start after the call, and a wait for itself is to be noticed. */
function scopeAlone(): Contender {
  const storage = new AsyncLocalStorage<number>();
  const scoped = async (id: number, callback: () => number): Promise<number> => {
    await Promise.resolve();
    return storage.run(id, callback);
  };
  const loop = async (count: number): Promise<number> => {
    let sum = 0;
    for (let i = 0; i < count; i++) sum += await scoped(i, () => 1);
    storage.disable();
    return sum;
  };
  return { name: 'a callback in an `AsyncLocalStorage`, with no lock', loop };
}

function keys(): Promise<Row> {
  const names = ring((index) => `lock ${index}`);
  const locks = new KeyedMutex();
  const ours = async (count: number): Promise<number> => {
    let sum = 0;
    for (let i = 0; i < count; i++) sum += await locks.withLockAsync(names[i & MASK], () => 1);
    return sum;
  };
  const others = new AsyncLock();
  const theirs = async (count: number): Promise<number> => {
    let sum = 0;
    for (let i = 0; i < count; i++) sum += await others.acquire(names[i & MASK], () => 1);
    return sum;
  };
  return race('`KeyedMutex`: `withLockAsync`', [
    { name: 'atomic-cells', loop: ours },
    { name: 'async-lock', limit: IS_24 ? 1 : undefined, loop: theirs },
    ...builtIn(1 / 5),
    scopeAlone(),
  ]);
}

async function timeAnAwait(): Promise<number> {
  const count = 20_000;
  const start = now();
  let sum = 0;
  for (let i = 0; i < count; i++) sum += await Promise.resolve(1);
  check('The awaits', sum, count);
  return (now() - start) / count;
}

/** What a pending hold costs the rest of its thread. */
function bystander(): Promise<Row> {
  const lock = new Mutex();
  const during = (hold: (ended: Promise<void>) => Promise<void>) => async (): Promise<number> => {
    let end = (): void => {};
    const held = hold(new Promise((resolve) => (end = resolve)));
    await setImmediate();
    const time = await timeAnAwait();
    end();
    await held;
    return time;
  };
  const guarding = async (ended: Promise<void>): Promise<void> => {
    const guard = await lock.lockAsync();
    await ended;
    guard.unlock();
  };
  return interleave('An unrelated `await`, while a `withLockAsync` callback is pending', [
    { name: 'atomic-cells', sample: during((ended) => lock.withLockAsync(() => ended)) },
    { name: 'with no lock held', sample: during((ended) => ended) },
    { name: 'with a guard from `lockAsync`', sample: during(guarding) },
  ]);
}

export default async function* asyncLocks(): AsyncGenerator<Row> {
  const cells = ring(() => new Mutex(1));
  const guarded = async (count: number): Promise<number> => {
    let sum = 0;
    for (let i = 0; i < count; i++) {
      const guard = await cells[i & MASK].lockAsync();
      sum += guard.value;
      guard.unlock();
    }
    return sum;
  };
  yield race('`lockAsync` and unlock', [{ name: 'atomic-cells', loop: guarded }, ...builtIn(1 / 10)]);

  const scoped = async (count: number): Promise<number> => {
    let sum = 0;
    for (let i = 0; i < count; i++) sum += await cells[i & MASK].withLockAsync((guard) => guard.value);
    return sum;
  };
  yield race('`withLockAsync`', [{ name: 'atomic-cells', loop: scoped }, asyncMutex(), ...builtIn()]);
  const bursts = [
    { name: 'atomic-cells', sample: burst(true) },
    { name: 'without reading `waiting`', limit: 2, sample: burst(false) },
  ];
  yield interleave('A burst of 10,000 calls for 2,000 permits, each of which reads `waiting`', bursts, 11);
  yield keys();
  yield bystander();
}
