// Ten times the size should cost about ten times as much.
import { setImmediate } from 'node:timers/promises';
import { AtomicArc, AtomicMap, type Handle, KeyedMutex, Mutex, Semaphore, stats } from 'atomic-cells';
import { now } from '../harness/crew.js';
import { check, interleave, quick, type Row } from '../harness/rows.js';
import { table } from '../harness/values.js';

/** Twice linear. A larger heap misses the caches more often; quadratic work would show as 100. */
const LIMIT = 20;

type Job = (size: number) => () => void | Promise<void>;

function tenfold(work: string, size: number, prepare: Job): Promise<Row> {
  const sample = (count: number) => async (): Promise<number> => {
    const job = prepare(Math.ceil(quick ? count / 100 : count));
    globalThis.gc?.();
    const start = now();
    await job();
    const time = now() - start;
    check('stats().cells', stats().cells, 0);
    return time;
  };
  const entrants = [
    { name: 'atomic-cells', sample: sample(size) },
    { name: 'a tenth as many', limit: LIMIT, sample: sample(size / 10) },
  ];
  return interleave(work, entrants, 3);
}

const liveCells: Job = (size) => () => {
  const cells = Array.from({ length: size }, (_, i) => new AtomicArc(i));
  check('stats().cells', stats().cells, size);
  for (const cell of cells) cell.dispose();
};

const chain: Job = (size) => () => {
  let head = new Mutex<unknown>();
  for (let length = 1; length < size; length++) {
    const next = head;
    head = new Mutex<unknown>({ next });
    next.dispose();
  }
  check('stats().cells', stats().cells, size);
  head.dispose();
};

const largeValue: Job = (size) => {
  const value = table(size);
  return () => {
    const cell = new AtomicArc(value);
    check('The table', cell.get().rows.length, value.rows.length);
    cell.dispose();
  };
};

const pendingWaits: Job = (size) => async () => {
  const lock = new Mutex(0);
  const first = lock.lock();
  const { signal } = new AbortController();
  const turns = Array.from({ length: size }, async () => {
    const guard = await lock.lockAsync({ signal, timeout: 60_000 });
    guard.value += 1;
    guard.unlock();
  });
  first.unlock();
  await Promise.all(turns);
  check('The waiters', lock.intoInner(), size);
};

/** All calls queue behind the first, which takes a turn of the event loop. */
function queued<H extends Handle>(
  make: () => H,
  run: (cell: H, work: () => Promise<number>) => Promise<number>,
): Job {
  return (size) => async () => {
    const cell = make();
    const turn = setImmediate(1);
    const results = await Promise.all(Array.from({ length: size }, () => run(cell, () => turn)));
    check(
      'The waiters',
      results.reduce((sum, one) => sum + one),
      size,
    );
    cell.dispose();
  };
}

const forPermits = queued(
  () => new Semaphore(4),
  (cell, work) => cell.withPermitAsync(work),
);
const forKey = queued(
  () => new KeyedMutex(),
  (cell, work) => cell.withLockAsync('key', work),
);
const forLoad = queued(
  () => new AtomicMap<string, number>(),
  (cell, work) => cell.getOrInitAsync('key', work),
);

export default async function* scale(): AsyncGenerator<Row> {
  yield tenfold('Make and free a million live cells', 1e6, liveCells);
  yield tenfold('Make and free a chain of a million cells', 1e6, chain);
  yield tenfold('Store and read a 10 MB table', 10e6, largeValue);
  yield tenfold('Serve 10,000 pending waits', 1e4, pendingWaits);
  yield tenfold('The same for a `Semaphore`', 1e4, forPermits);
  yield tenfold('The same for a key of a `KeyedMutex`', 1e4, forKey);
  yield tenfold('The same for a load of an `AtomicMap`', 1e4, forLoad);
}
