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
      // The mean, not the median: a batch that meets a garbage collection must count.
      return result.state === 'completed' ? (result.latency.mean * 1e6) / count : NaN;
    },
  };
}

export function race(work: string, contenders: readonly Contender[], rounds = 101): Promise<Row> {
  return interleave(work, contenders.map(entrant), rounds);
}

/** A loop visits this many cells in turn, so that the compiler cannot treat one as a constant. */
export const RING = 16;
export const MASK = RING - 1;

export function ring<T>(make: (index: number) => T): T[] {
  return Array.from({ length: RING }, (_, index) => make(index));
}
