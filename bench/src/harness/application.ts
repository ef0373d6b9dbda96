// Ten thousand cells of many kinds, alive and used before anything is timed. The library's shared code
// has then seen what it would see in an application, and not just one cell and one type of value.
import * as cells from 'atomic-cells';
import { config, small } from './values.js';

export const alive: cells.Handle[] = [];

const VALUES: readonly unknown[] = [7, 0.5, 'text', small(), config(), [1, 2, 3], new Map([[1, 2]])];

for (let round = 0; round < 1250; round++) {
  const value = VALUES[round % VALUES.length];
  const arc = new cells.AtomicArc(value);
  arc.get();
  arc.store(value);
  arc.get();
  arc.load().dispose();
  const mutex = new cells.Mutex(value);
  mutex.withLock((guard) => guard.value);
  (await mutex.lockAsync()).unlock();
  const optionLock = new cells.OptionLock(value);
  optionLock.lock().unlock();
  const once = new cells.OnceCell();
  once.getOrInit(() => value);
  once.get();
  const lazy = new cells.Lazy(() => value);
  lazy.force();
  const option = new cells.AtomicOption(value);
  option.swap(value);
  const take = new cells.AtomicTake(value);
  take.take();
  const raw = new cells.AtomicRaw(new cells.Owned(value).intoRaw());
  cells.EpochGuard.run((guard) => raw.load(guard).deref(guard));
  alive.push(arc, mutex, optionLock, once, lazy, option, take, raw);
}
