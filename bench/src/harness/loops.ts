// Single-thread work, timed by tinybench.
import { Bench } from 'tinybench';
import { check, type Entrant, interleave, quick, type Row } from './rows.js';

/**
 * Does the work `count` times, and returns `count` as added up from the answers. Each contender has a
 * loop of its own, so that none inherits another's type feedback.
 */
export type Loop = (count: number) => number | Promise<number>;

export interface Contender {
  readonly name: string;
  readonly limit?: number | undefined;
  readonly loop: Loop;
}

const BATCH_MS = 0.5;
const ROUND_MS = quick ? 1 : 10;

async function lasts(loop: Loop, count: number): Promise<boolean> {
  const start = performance.now();
  await loop(count);
  return performance.now() - start >= BATCH_MS;
}

/** How many steps take long enough to drown the clock's own cost, twice, since once may be a hiccup. */
export async function batchSize(loop: Loop): Promise<number> {
  let count = 1;
  while (!((await lasts(loop, count)) && (await lasts(loop, count)))) count *= 2;
  return count;
}

function entrant({ name, limit, loop }: Contender): Entrant {
  return {
    name,
    limit,
    async sample() {
      const count = await batchSize(loop);
      const bench = new Bench({ time: ROUND_MS, iterations: 1, warmup: false, throws: true });
      bench.add(name, async () => check(name, await loop(count), count), { async: true });
      const [{ result }] = await bench.run();
      if (result.state !== 'completed') throw new Error(`${name} did not complete.`);
      // Each pays for collecting its own garbage: in the mean, not the median, and with what it leaves.
      const start = performance.now();
      void globalThis.gc?.({ type: 'minor' });
      const { mean, samplesCount } = result.latency;
      return ((mean + (performance.now() - start) / samplesCount) * 1e6) / count;
    },
  };
}

export function race(work: string, contenders: readonly Contender[], rounds = 101): Promise<Row> {
  return interleave(work, contenders.map(entrant), rounds);
}

/** A Loop for work that adds 1 to some counter at each step. `total` adds those counters up. */
export function counting(total: () => number, work: (count: number) => void): Loop {
  return (count) => {
    const before = total();
    work(count);
    return total() - before;
  };
}

/** A loop visits this many cells in turn, so that the compiler cannot treat one as a constant. */
export const RING = 16;
export const MASK = RING - 1;

export function ring<T>(make: (index: number) => T): T[] {
  return Array.from({ length: RING }, (_, index) => make(index));
}
