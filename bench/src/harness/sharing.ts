import { AtomicArc } from 'atomic-cells';
import type { Contender } from './loops.js';
import type { Sample } from './values.js';

/** Stores `value` and reads it back, so that each step encodes and decodes it. */
export function sharing(value: Sample): Contender {
  const cell = new AtomicArc(value);
  return {
    name: 'atomic-cells',
    loop(count) {
      let sum = 0;
      for (let i = 0; i < count; i++) {
        cell.store(value);
        sum += cell.get().one;
      }
      return sum;
    },
  };
}
