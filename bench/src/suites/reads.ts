// Reading what has not changed.
import { Arc, AtomicArc, OnceCell } from 'atomic-cells';
import '../harness/application.js';
import { type Contender, MASK, race, ring } from '../harness/loops.js';
import type { Row } from '../harness/rows.js';
import { config, type Sample, table } from '../harness/values.js';
import { atomicsLoad } from '../peers/floors.js';
import { database } from '../peers/lmdb.js';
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

async function lmdb(): Promise<Contender> {
  const keys = ring((index) => `config ${index}`);
  const entries = keys.map((key) => [key, config()] as const);
  const store = await database<Sample>(entries, { cache: { validated: true } });
  return {
    name: 'lmdb `get`, validated cache',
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
    await lmdb(),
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
}
