// Fails waits when their AbortSignal aborts. A signal gets one listener however many waits share it, because
// adding many listeners to an EventTarget takes quadratic time, and Node warns from the eleventh.
import { addAbortListener } from 'node:events';

interface Abortable {
  fail(reason: unknown): void;
}

const watched = new WeakMap<AbortSignal, { waits: Set<Abortable>; listener: () => void }>();

export function watchSignal(signal: AbortSignal, wait: Abortable): void {
  let entry = watched.get(signal);
  if (entry === undefined) {
    const waits = new Set<Abortable>();
    const listener = (): void => {
      for (const each of waits) each.fail(signal.reason);
    };
    addAbortListener(signal, listener);
    entry = { waits, listener };
    watched.set(signal, entry);
  }
  entry.waits.add(wait);
}

/** Never throws, because its caller may already hold a lock or have stored a value. */
export function unwatchSignal(signal: AbortSignal, wait: Abortable): void {
  const entry = watched.get(signal);
  if (entry?.waits.delete(wait) && entry.waits.size === 0) {
    watched.delete(signal);
    try {
      // Not through the Disposable of addAbortListener: a test runner's realm may have no Symbol.dispose.
      signal.removeEventListener('abort', entry.listener);
    } catch {
      // The signal is not Node's own. The listener that stays has no waits to fail.
    }
  }
}
