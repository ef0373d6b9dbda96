// Single-thread work, timed by mitata.
import { measure } from 'mitata';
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
const ROUND_NS = quick ? 1e6 : 50e6;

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
      // The mean, not the median: a batch that meets a garbage collection must count.
      const { avg } = await measure(async () => check(name, await loop(count), count), {
        gc: false,
        batch_threshold: 0,
        min_cpu_time: ROUND_NS,
        min_samples: quick ? 1 : 2,
        samples_threshold: Infinity,
      });
      return avg / count;
    },
  };
}

export function race(work: string, contenders: readonly Contender[]): Promise<Row> {
  return interleave(work, contenders.map(entrant));
}

/** A loop visits this many cells in turn, so that the compiler cannot treat one as a constant. */
export const RING = 16;
export const MASK = RING - 1;

export function ring<T>(make: (index: number) => T): T[] {
  return Array.from({ length: RING }, (_, index) => make(index));
}
