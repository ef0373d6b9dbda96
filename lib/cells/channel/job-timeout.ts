// The jobTimeout of consumeAsync().
import { isThenable } from '../../runtime/arguments';
import { CellError } from '../../runtime/errors';
import type { NativeResource } from '../../runtime/resource';
import { now } from '../../waiting/alarm';
import { nameOfCell } from '../../waiting/messages';
import { keepAlive } from '../../waiting/notifier';
import { startTimeout } from '../../waiting/timeout';
import { Attempt } from './job';

/**
 * Settles as `run` does, unless that takes longer than `timeout`. Then it aborts the attempt's signal, rejects,
 * and ignores the later outcome. The notifier must be open.
 */
export function withJobTimeout(
  resource: NativeResource,
  attempt: Attempt,
  timeout: number,
  run: () => unknown,
): Promise<void> {
  return new Promise((resolve, reject) => {
    const deadline = now() + timeout;
    let hasEnded = false;
    const stopTimer = startTimeout(timeout, () => end(expire));
    // A job that hangs may leave its thread nothing else to wait for.
    keepAlive(1);

    function end(settle: () => void): void {
      if (hasEnded) return;
      hasEnded = true;
      // A callback that blocks the event loop ends before its timer can fire.
      (now() > deadline ? expire : settle)();
      keepAlive(-1);
      stopTimer();
    }

    function expire(): void {
      const error = new CellError(
        'ERR_CELL_TIMEOUT',
        `Attempt ${String(attempt.attempt)} at a job of ${nameOfCell({ handle: resource.handle })} took longer ` +
          `than its jobTimeout of ${String(timeout)} ms.`,
      );
      reject(error);
      Attempt.abort(attempt, error);
    }

    // The end is noted as early as possible, since the next job may block the thread past this one's deadline.
    const succeed = () => end(resolve);
    const fail = (error: unknown) => end(() => reject(error));
    try {
      const returned = run();
      if (isThenable(returned)) Promise.resolve(returned).then(succeed, fail);
      else succeed();
    } catch (error) {
      fail(error);
    }
  });
}
