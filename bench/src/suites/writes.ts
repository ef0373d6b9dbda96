// Storing values, and the life of a handle.
import { AtomicArc } from 'atomic-cells';
import '../harness/application.js';
import { type Contender, MASK, race, ring } from '../harness/loops.js';
import { quick, type Row } from '../harness/rows.js';
import { sharing } from '../harness/sharing.js';
import { config, mimeTypes, type Sample, small, table } from '../harness/values.js';
import { cloning } from '../peers/floors.js';
import { Seqlock } from '../peers/seqlock.js';

function storeThenGet(work: string, value: Sample, limit?: number, rounds?: number): Promise<Row> {
  const seqlock = Seqlock.of(value);
  return race(
    `\`store\` then \`get\`, ${work}`,
    [
      sharing(value),
      cloning(value, limit),
      {
        name: 'hand-written seqlock',
        loop(count) {
          let sum = 0;
          for (let i = 0; i < count; i++) {
            seqlock.store(value);
            sum += seqlock.get().one;
          }
          return sum;
        },
      },
    ],
    rounds,
  );
}

function storeNumber(): Promise<Row> {
  const cells = ring(() => new AtomicArc(0));
  const words = ring(() => new Int32Array(new SharedArrayBuffer(4)));
  return race('`store` then `get`, a number', [
    {
      name: 'atomic-cells',
      loop(count) {
        let right = 0;
        for (let i = 0; i < count; i++) {
          cells[i & MASK].store(i);
          if (cells[i & MASK].get() === i) right++;
        }
        return right;
      },
    },
    {
      name: '`Atomics.store` and `load`',
      loop(count) {
        let right = 0;
        for (let i = 0; i < count; i++) {
          Atomics.store(words[i & MASK], 0, i);
          if (Atomics.load(words[i & MASK], 0) === i) right++;
        }
        return right;
      },
    },
  ]);
}

export default async function* writes(): AsyncGenerator<Row> {
  yield storeNumber();
  yield storeThenGet('3-field object', small(), 0.6);
  yield storeThenGet('1 KB config', config(), 0.6);
  yield storeThenGet('`db.json`', mimeTypes(), 0.6, 51);

  const baseline = (): Contender => cloning(small(), 0.5, '`structuredClone`, 3 fields');
  const cells = ring(() => new AtomicArc(config()));
  const load = (count: number): number => {
    let ended = 0;
    for (let i = 0; i < count; i++) {
      const arc = cells[i & MASK].load();
      arc.dispose();
      if (arc.disposed) ended++;
    }
    return ended;
  };
  yield race('`load()` and dispose', [{ name: 'atomic-cells', loop: load }, baseline()]);

  const create = (count: number): number => {
    let ended = 0;
    for (let i = 0; i < count; i++) {
      const cell = new AtomicArc(i);
      cell.dispose();
      if (cell.disposed) ended++;
    }
    return ended;
  };
  yield race('Create an `AtomicArc<number>` and dispose', [
    { name: 'atomic-cells', loop: create },
    baseline(),
  ]);

  // Last, since its garbage would slow the rows after it.
  yield storeThenGet('10 MB table', table(quick ? 1e5 : 10e6), 0.6, 5);
}
