// Keeps a loop of awaited hits from starving the event loop. A hit needs no I/O, so such a loop would otherwise run
// as one chain of microtasks, and hold up every timer and socket of its thread, including those of the lease.
import * as timers from 'node:timers/promises';
import { now } from './time';

// Taken now, so that a test's fake timers cannot hold a hit up.
const { setImmediate } = timers;

const HITS_PER_CHECK = 16;

/** Milliseconds for which hits may follow each other with no turn of the event loop. */
const TIME_SLICE = 5;

let hits = 0;
/** Resolves at the next turn of the event loop. It was made at `sliceStart`. */
let nextTurn: Promise<void> | undefined;
let sliceStart = 0;

/** Call it for each hit. If it returns a promise, await that before answering. */
export function turnIfDue(): Promise<void> | undefined {
  if (++hits < HITS_PER_CHECK) return undefined;
  if (nextTurn === undefined) {
    sliceStart = now();
    nextTurn = setImmediate().then(() => (nextTurn = undefined));
  } else if (now() - sliceStart > TIME_SLICE) {
    // The count is not reset, so every loop on this thread stops here.
    return nextTurn;
  }
  hits = 0;
  return undefined;
}
