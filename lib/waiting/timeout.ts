// The timer behind a user's timeout. It uses the global setTimeout, so that tests can fake it.
import { alarmAt, now } from './alarm';

const LONGEST_TIMER = 2 ** 31 - 1;

/** Under jsdom, a timer is a number. */
type Timer = Partial<NodeJS.Timeout> | number | undefined;

/** Tells Node's timers from fake ones, which imitate all of a Timeout but its private fields. */
function isNodesOwn(timer: Timer): boolean {
  return typeof timer === 'object' && '_idleStart' in timer;
}

/**
 * Returns a function that stops the timer. That function never throws, even if clearTimeout has been replaced,
 * because its caller may already hold a lock or have stored a value. So `expire` must tolerate a late call.
 */
export function startTimeout(ms: number, expire: () => void): () => void {
  // The globals may have been swapped by the time that the timer is cleared.
  const [set, clear] = [setTimeout, clearTimeout];
  const deadline = now() + ms;
  let timer: Timer;

  function fire(): void {
    // Node's timers count whole milliseconds, so they can be a fraction of one early.
    if (isNodesOwn(timer) && now() < deadline) alarmAt(deadline, expire);
    else expire();
  }

  function schedule(left: number): void {
    const next = left > LONGEST_TIMER ? () => schedule(left - LONGEST_TIMER) : fire;
    timer = set(next, Math.min(Math.ceil(left), LONGEST_TIMER));
    (timer as Partial<NodeJS.Timeout> | undefined)?.unref?.();
  }

  schedule(ms);
  return () => {
    try {
      clear(timer as NodeJS.Timeout);
    } catch {
      // The timer fires, and finds that its wait is over.
    }
  };
}
