// Tasks that measure, run on the same pool threads and the same handle as worker.ts.
import { config } from './worker';

export interface BusyReads {
  reads: number;
  stale: number;
}

/**
 * Reads for a while without yielding, so no message could bring this thread the news. `published[0]` is
 * the last version whose store has returned.
 */
export function readWhileBusy({ published, ms }: { published: Int32Array; ms: number }): BusyReads {
  const counts = { reads: 0, stale: 0 };
  const end = performance.now() + ms;
  do {
    for (let i = 0; i < 1000; i++, counts.reads++) {
      const oldestAllowed = Atomics.load(published, 0);
      if (config.get().version < oldestAllowed) counts.stale++;
    }
  } while (performance.now() < end);
  return counts;
}

export interface ReadCost {
  getNs: number;
  atomicLoadNs: number;
}

const CALLS = 100_000;
const word = new Int32Array(new SharedArrayBuffer(4));

// Each has a loop of its own, so that the call is inlined, and returns a sum, so that it is not dropped.
function getMany(): number {
  let sum = 0;
  for (let i = 0; i < CALLS; i++) sum ^= config.get().version;
  return sum;
}

function loadMany(): number {
  let sum = 0;
  for (let i = 0; i < CALLS; i++) sum ^= Atomics.load(word, 0);
  return sum;
}

function nsPerCall(loop: () => number): number {
  const start = performance.now();
  loop();
  return ((performance.now() - start) * 1e6) / CALLS;
}

/** The cost of reading an unchanged config, beside that of one Atomics.load: the best of many rounds. */
export function timeReads(): ReadCost {
  const best = { getNs: Infinity, atomicLoadNs: Infinity };
  for (let round = 0; round < 40; round++) {
    best.getNs = Math.min(best.getNs, nsPerCall(getMany));
    best.atomicLoadNs = Math.min(best.atomicLoadNs, nsPerCall(loadMany));
  }
  return best;
}
