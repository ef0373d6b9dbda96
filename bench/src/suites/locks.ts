// A Mutex on one thread.
import { Mutex } from 'atomic-cells';
import '../harness/application.js';
import { type Contender, counting, MASK, race, ring } from '../harness/loops.js';
import type { Row } from '../harness/rows.js';
import { bareLock, emptyCalls } from '../peers/bare-lock.js';
import { handWrittenMutex } from '../peers/floors.js';
import { database } from '../peers/lmdb.js';

function ours(): Contender {
  const locks = ring(() => new Mutex(0));
  const total = (): number => locks.reduce((sum, lock) => sum + lock.withLock((guard) => guard.value), 0);
  return {
    name: 'atomic-cells',
    loop: counting(total, (count) => {
      for (let i = 0; i < count; i++) {
        const guard = locks[i & MASK].lock();
        guard.value += 1;
        guard.unlock();
      }
    }),
  };
}

async function lmdb(): Promise<Contender> {
  const store = await database([]);
  const keys = ring((index) => `lock ${index}`);
  const values = keys.map((key) => new Float64Array(store.getUserSharedBuffer(key, new ArrayBuffer(8))));
  const total = (): number => values.reduce((sum, value) => sum + value[0], 0);
  return {
    name: 'lmdb `tryLock`',
    limit: 1 / 10,
    loop: counting(total, (count) => {
      for (let i = 0; i < count; i++) {
        if (!store.tryLock(keys[i & MASK])) continue;
        values[i & MASK][0] += 1;
        store.unlock(keys[i & MASK]);
      }
    }),
  };
}

export default async function* locks(): AsyncGenerator<Row> {
  const peers = [handWrittenMutex(), await lmdb(), emptyCalls, bareLock()];
  yield race('`Mutex<number>`: lock, add 1, unlock', [ours(), ...peers]);
}
