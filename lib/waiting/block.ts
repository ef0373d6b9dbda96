// One blocking wait.
import { Status } from '../runtime/protocol';
import { timedOut } from './messages';
import { BLOCKING_TOKEN } from './notifier';
import { beginWait, endWait, now } from './operations';
import { printPendingWarnings } from './unknown-options';
import type { WaitTarget } from './waitable';

/**
 * terminate() and process.exit() cannot stop a thread inside the addon, so a blocked thread returns this
 * often.
 */
const SLICE_MS = 25;
/** A wait of this length may be a deadlock, so warnings that Node has yet to print are printed now. */
const LONG_WAIT_MS = 1000;

/**
 * Calls `attempt` until it gives a status other than Busy, or throws ERR_CELL_TIMEOUT.
 *
 * The first attempt gets no time and a token of 0. It may spin, but must not park. Most calls end there, and
 * cost nothing more. Later attempts block for a slice each, and get the token of a native waiter, which
 * keeps its position in the queue from one slice to the next. `obstacle` is as in Waitable.
 */
export function block(
  target: WaitTarget,
  timeout: number,
  obstacle: () => string | undefined,
  attempt: (ms: number, token: number) => Status,
): Status {
  const first = attempt(0, 0);
  if (first !== Status.Busy) return first;
  const start = now();
  beginWait(BLOCKING_TOKEN, target, { blocking: true });
  try {
    for (let waited = 0; ;) {
      const status = attempt(Math.max(Math.min(timeout - waited, SLICE_MS), 0), BLOCKING_TOKEN);
      if (status !== Status.Busy) return status;
      waited = now() - start;
      if (waited >= LONG_WAIT_MS) printPendingWarnings();
      const inTheWay = waited < timeout ? undefined : obstacle();
      if (inTheWay !== undefined) throw timedOut(target, timeout, inTheWay);
    }
  } finally {
    endWait(BLOCKING_TOKEN);
  }
}
