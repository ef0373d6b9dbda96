// The clocks and the timers of the Redis integration.
import { AtomicMap } from '../../index';

const { hrtime } = process;

/**
 * Milliseconds on a monotonic clock, which a change of the date does not move. Never compare it with a time from
 * another thread: on Bun and Deno, each thread's clock starts at 0.
 */
export function now(): number {
  const time = hrtime();
  return time[0] * 1e3 + time[1] / 1e6;
}

/** About 35 years. */
const CLOCK_SPAN = 2 ** 40;

/**
 * A clock in milliseconds that is the same in every thread that opens it by this name. It is the addon's clock, read
 * through the ttl of a map entry, and costs twice as much as now().
 */
export function openSharedClock(name: string): () => number {
  const map = AtomicMap.named<number, number>(name, {});
  map.trySet(0, 0, { ttl: CLOCK_SPAN });
  return () => CLOCK_SPAN - (map.ttl(0) ?? 0);
}

/** A timer that fires more than this many milliseconds late shows that its thread was stalled. */
const STALL = 20;
const GRACE_AFTER_STALL = 500;

/**
 * Calls `onTimeout` after `ms`, unless the returned function is called first. A thread that was stalled may not
 * have sent its command yet, or read the reply. So that Redis is not blamed for that, it gets one grace period,
 * of at most `maxGrace`.
 */
export function startReplyTimer(ms: number, onTimeout: () => void, maxGrace = ms): () => void {
  const deadline = now() + ms;
  let timer = setTimeout(() => {
    if (now() - deadline > STALL) timer = setTimeout(onTimeout, Math.min(maxGrace, GRACE_AFTER_STALL));
    else onTimeout();
  }, ms);
  return () => clearTimeout(timer);
}

/** The result of `work`, or `late` if that takes more than `ms`. */
export function within<T>(ms: number, work: Promise<T>, late: T): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(resolve, ms, late);
    work.finally(() => clearTimeout(timer)).then(resolve, reject);
  });
}

/** The longest time between two attempts to connect. */
export const MAX_BACKOFF = 1000;

/** Milliseconds before the next attempt to connect: none at first, then doubling, with jitter. */
export function backoff(failures: number): number {
  return failures <= 1 ? 0 : Math.min(10 * 2 ** failures, MAX_BACKOFF) * (0.5 + Math.random() / 2);
}
