// Storing values.
import { AtomicArc } from 'atomic-cells';
import '../harness/application.js';
import { MASK, race, ring } from '../harness/loops.js';
import { quick, type Row } from '../harness/rows.js';
import { sharing } from '../harness/sharing.js';
import { config, mimeTypes, type Sample, small, table } from '../harness/values.js';
import { cloning } from '../peers/floors.js';

function storeThenGet(work: string, value: Sample, limit?: number, rounds?: number): Promise<Row> {
  return race(`\`store\` then \`get\`, ${work}`, [sharing(value), cloning(value, limit)], rounds);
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

  // Last, since its garbage would slow the rows after it.
  yield storeThenGet('10 MB table', table(quick ? 1e5 : 10e6), 0.6, 5);
}
