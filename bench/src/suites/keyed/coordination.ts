// AtomicNumber and KeyedMutex on one thread.
import { AtomicNumber, KeyedMutex, Mutex } from 'atomic-cells';
import '../../harness/application.js';
import { keyOf } from '../../harness/keys.js';
import { type Contender, counting, MASK, race, ring } from '../../harness/loops.js';
import type { Row } from '../../harness/rows.js';

/** Each loop takes back what it has added, so that a number stays as narrow or as wide as it began. */
function adding(start: number): Contender['loop'] {
  const numbers = ring(() => new AtomicNumber(start));
  return (count) => {
    for (let i = 0; i < count; i++) numbers[i & MASK].add(1);
    return numbers.reduce((sum, number) => sum + number.swap(start) - start, 0);
  };
}

function atomicsAdd(limit?: number): Contender {
  const words = ring(() => new Int32Array(new SharedArrayBuffer(4)));
  const loop = counting(
    () => words.reduce((sum, word) => sum + word[0], 0),
    (count) => {
      for (let i = 0; i < count; i++) Atomics.add(words[i & MASK], 0, 1);
    },
  );
  return { name: '`Atomics.add`', limit, loop };
}

const one = (): number => 1;

function withLock(limit: number): Contender {
  const locks = ring(() => new Mutex());
  const loop = (count: number): number => {
    let sum = 0;
    for (let i = 0; i < count; i++) sum += locks[i & MASK].withLock(one);
    return sum;
  };
  return { name: '`Mutex.withLock`', limit, loop };
}

export default async function* coordination(): AsyncGenerator<Row> {
  yield race('`AtomicNumber`: `add`', [{ name: 'atomic-cells', loop: adding(0) }, atomicsAdd(2)]);
  yield race('`AtomicNumber`: `add`, past 2³⁰ or after a fraction', [
    { name: 'atomic-cells', loop: adding(2 ** 40) },
    atomicsAdd(),
  ]);

  const locks = new KeyedMutex();
  const keys = Array.from({ length: 1024 }, (_, id) => keyOf(id));
  const keyed = (count: number): number => {
    let sum = 0;
    for (let i = 0; i < count; i++) sum += locks.withLock(keys[i & 1023], one);
    return sum;
  };
  yield race('`KeyedMutex`: `withLock`, 1,024 keys', [{ name: 'atomic-cells', loop: keyed }, withLock(3)]);
}
