// Reading what has not changed.
import { Arc, AtomicArc, AtomicTake, Lazy, OnceCell } from 'atomic-cells';
import '../harness/application.js';
import { type Contender, MASK, race, ring } from '../harness/loops.js';
import type { Row } from '../harness/rows.js';
import { config, type Sample, table } from '../harness/values.js';
import { atomicsLoad } from '../peers/floors.js';
import { database } from '../peers/lmdb.js';
import { RwLock, SharedJsonBuffer } from '../peers/multithreading.js';
import { Seqlock } from '../peers/seqlock.js';

function ours(value: Sample): Contender {
  const arc = new Arc(value);
  const cells = ring(() => new AtomicArc<Sample>(arc));
  return {
    name: 'atomic-cells',
    loop(count) {
      let sum = 0;
      for (let i = 0; i < count; i++) sum += cells[i & MASK].get().one;
      return sum;
    },
  };
}

async function lmdb(name: string, cache: false | { validated: true }): Promise<Contender> {
  const keys = ring((index) => `config ${index}`);
  const entries = keys.map((key) => [key, config()] as const);
  const store = await database<Sample>(entries, { cache });
  return {
    name,
    limit: 1 / 100,
    loop(count) {
      let sum = 0;
      for (let i = 0; i < count; i++) sum += store.get(keys[i & MASK])?.one ?? 0;
      return sum;
    },
  };
}

async function peers(): Promise<Contender[]> {
  const seqlocks = ring(() => Seqlock.of<Sample>(config()));
  const copies = ring(config);
  const locks = ring(() => new RwLock(new SharedJsonBuffer(config(), { size: 65536 })));
  return [
    {
      name: 'hand-written seqlock',
      loop(count) {
        let sum = 0;
        for (let i = 0; i < count; i++) sum += seqlocks[i & MASK].get().one;
        return sum;
      },
    },
    {
      name: "a worker's own copy, which may be stale",
      loop(count) {
        let sum = 0;
        for (let i = 0; i < count; i++) sum += copies[i & MASK].one;
        return sum;
      },
    },
    await lmdb('lmdb `get`', false),
    await lmdb('lmdb `get`, validated cache', { validated: true }),
    {
      name: 'multithreading `RwLock`',
      limit: 1 / 100,
      loop(count) {
        let sum = 0;
        for (let i = 0; i < count; i++) {
          const guard = locks[i & MASK].blockingRead();
          sum += guard.value.one;
          guard.dispose();
        }
        return sum;
      },
    },
  ];
}

export default async function* reads(): AsyncGenerator<Row> {
  yield race('`get()`, unchanged 1 KB config', [ours(config()), atomicsLoad(1.15), ...(await peers())]);
  yield race('`get()`, unchanged 10 MB table', [ours(table(10e6)), atomicsLoad(1.3)]);

  const onces = ring(() => OnceCell.from<Sample>(config()));
  const once = (count: number): number => {
    let sum = 0;
    for (let i = 0; i < count; i++) sum += onces[i & MASK].get()?.one ?? 0;
    return sum;
  };
  yield race('`OnceCell.get()`, filled', [{ name: 'atomic-cells', loop: once }, atomicsLoad(0.5)]);

  const lazies = ring(() => new Lazy<Sample>(config));
  const lazy = (count: number): number => {
    let sum = 0;
    for (let i = 0; i < count; i++) sum += lazies[i & MASK].force().one;
    return sum;
  };
  yield race('`Lazy.force()`, filled', [{ name: 'atomic-cells', loop: lazy }, atomicsLoad(0.5)]);

  const takes = ring(() => new AtomicTake(1));
  for (const cell of takes) cell.take();
  const take = (count: number): number => {
    let empty = 0;
    for (let i = 0; i < count; i++) if (takes[i & MASK].take() === undefined) empty++;
    return empty;
  };
  yield race('`AtomicTake.take()`, already taken', [{ name: 'atomic-cells', loop: take }, atomicsLoad(1.5)]);
}
