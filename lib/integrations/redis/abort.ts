// Ends a call when its signal aborts. A signal has one listener however many calls share it, and none once they
// have ended: a listener would keep a signal of AbortSignal.any() alive for as long as its longest-lived source.

const waiting = new WeakMap<AbortSignal, Set<(reason: unknown) => void>>();

function rejectWaiters(this: AbortSignal): void {
  for (const reject of waiting.get(this) ?? []) reject(this.reason);
}

/** The outcome of `work`, or the signal's reason if that comes first. `signal` has not aborted yet. */
export function abortable<T>(signal: AbortSignal, work: () => Promise<T>): Promise<T> {
  const waiters = waiting.get(signal) ?? new Set();
  if (waiters.size === 0) {
    waiting.set(signal, waiters);
    signal.addEventListener('abort', rejectWaiters, { once: true });
  }
  return new Promise((resolve, reject) => {
    waiters.add(reject);
    work()
      .finally(() => {
        waiters.delete(reject);
        if (waiters.size === 0) signal.removeEventListener('abort', rejectWaiters);
      })
      .then(resolve, reject);
  });
}
