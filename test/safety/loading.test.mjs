import { stats } from 'atomic-cells';
import { expect, test } from 'vitest';
import { NOTHING } from '../support/checks.mjs';
import { inWorker, packagePath } from '../support/threads.mjs';
import { program, runNode, soak } from './support/run.mjs';

test('twelve workers load it at once, and cells last while no thread has it loaded', async () => {
  for (let run = 0; run < (soak ? 20 : 1); run++) {
    const { ended, stdout, stderr } = await runNode([program('workers-only.mjs')]);
    expect({ ended, stderr }).toEqual({ ended: 0, stderr: '' });
    expect(JSON.parse(stdout)).toEqual({
      loads: 12,
      value: { from: 'a thread that has ended' },
      stats: NOTHING,
    });
  }
});

test("copies in one thread share cells, wake each other, know each other's locks, and all end with it", async () => {
  const seen = await inWorker(async (_, path, { require }) => {
    const copies = Array.from({ length: 10 }, () => {
      for (const file of Object.keys(require.cache)) delete require.cache[file];
      return require(path);
    });
    const locks = copies.map(({ Mutex }) => Mutex.named('copies', 0));
    copies[0].unlink('copies');
    const guard = locks[0].lock();
    let blocked;
    try {
      locks[1].lock();
    } catch (error) {
      blocked = error.code;
    }
    const waits = locks.map((lock) => lock.withLockAsync((each) => each.value++));
    guard.unlock();
    await Promise.all(waits);

    // Left for the thread's end: a lock, and in each copy a pin, garbage and a wait.
    const count = locks[0].lock().value;
    globalThis.kept = copies.map(({ EpochGuard, Owned }, index) => {
      const pin = new EpochGuard();
      new Owned({ index }).dispose();
      return [pin, locks[index].lockAsync({ ref: false })];
    });
    return { classes: new Set(copies.map(({ Mutex }) => Mutex)).size, blocked, count };
  }, packagePath);
  expect(seen).toEqual({ classes: 10, blocked: 'ERR_CELL_REENTRANT', count: 10 });
  expect(stats()).toEqual(NOTHING);
});
