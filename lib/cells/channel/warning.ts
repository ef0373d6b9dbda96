// The process warning for the first job that a channel sets aside.
//
// The thread whose job failed may be ending, or may block for ever, and would then never print a warning. So
// each thread that finds the warning due tries to claim it from a microtask, and the first to get there warns.
import { outOfLine } from '../../runtime/out-of-line';
import type { NativeResource } from '../../runtime/resource';
import { nameOfCell } from '../../waiting/messages';
import { NOW } from '../../waiting/wait';
import { cloneHandle } from '../base/operations';
import * as native from './operations';

/** The identities of the channels for which this thread has a microtask pending. */
const scheduled = new Set<number>();

function warn(handle: number): void {
  const attempts = String(native.settings(handle).maxAttempts);
  process.emitWarning(
    `A job of ${nameOfCell({ handle })} was set aside, having used up its maxAttempts of ${attempts} or called ` +
      'noRetry(). Each attempt threw, or its thread ended. See why with peekFailed(), and collect such jobs with ' +
      'takeFailed(). This channel will not warn again.',
    { code: 'ATOMIC_CELLS_JOB_SET_ASIDE' },
  );
}

/** Call this if native.wasWarningDue(). It overwrites the registers. */
export const scheduleWarning = outOfLine((resource: NativeResource): void => {
  let identity: number, handle: number;
  try {
    if (resource.handle === 0 || scheduled.has((identity = resource.identity()))) return;
    // The caller's handle may be disposed before the microtask runs.
    handle = cloneHandle(resource.handle);
  } catch {
    // Memory or stack ran out. The caller has moved its value and must not fail, and the warning stays due.
    return;
  }
  scheduled.add(identity);
  void NOW.then(() => {
    scheduled.delete(identity);
    try {
      if (native.claimWarning(handle)) warn(handle);
    } finally {
      native.releaseHandle(handle);
    }
  });
});

/** Call this directly after a native call whose other results have been read. */
export function checkWarning(resource: NativeResource): void {
  if (native.wasWarningDue()) scheduleWarning(resource);
}
