// What the waits of a channel's senders, receivers and idle() have in common, and the waits of idle() itself.
import { CellError } from '../../runtime/errors';
import { ChannelOutcome, Status } from '../../runtime/protocol';
import type { NativeResource } from '../../runtime/resource';
import { block } from '../../waiting/block';
import { yieldIfStarving } from '../../waiting/event-loop-yield';
import { nameOfCell } from '../../waiting/messages';
import { blockersOf } from '../../waiting/operations';
import type { WaitSettings } from '../../waiting/options';
import { outcomeOf, waitFor } from '../../waiting/wait';
import { PENDING, Purpose, type WaitRequest } from '../../waiting/waitable';
import * as native from './operations';
import { checkWarning } from './warning';

/**
 * Blocks until `attempt` gives an outcome other than Busy, and returns that outcome. The registers keep the
 * results of the last attempt, because the only call after it is endWait(), which leaves them alone.
 */
export function blockOn(
  handle: number,
  timeout: number,
  obstacle: (handle: number) => string,
  attempt: (ms: number, token: number) => ChannelOutcome,
): ChannelOutcome {
  let outcome = ChannelOutcome.Busy as ChannelOutcome;
  block(
    { handle },
    timeout,
    () => obstacle(handle),
    (ms, token) => ((outcome = attempt(ms, token)) === ChannelOutcome.Busy ? Status.Busy : Status.Acquired),
  );
  if (outcome !== ChannelOutcome.WaitsForItself) return outcome;
  throw new CellError(
    'ERR_CELL_REENTRANT',
    `This call would block until the jobs of ${nameOfCell({ handle })} have ended, but this thread is running ` +
      'one of them. Move the call out of the job. If it is outside the job already, use its async form.',
  );
}

/** Completes "waiting for ...", if a job is running. */
export function runningJobs(handle: number): string | undefined {
  const { holder } = blockersOf(handle);
  return holder < 0 ? undefined : `its jobs to end, of which thread ${String(holder)} runs the oldest`;
}

/** Completes "waiting for ...", if the channel has values and none of them is due. */
export function delayedValues(handle: number): string | undefined {
  const { ready, delayed } = native.stats(handle);
  return ready === 0 && delayed !== 0 ? `a value to become due (${String(delayed)} delayed)` : undefined;
}

function idleObstacle(handle: number): string {
  return (
    runningJobs(handle) ??
    delayedValues(handle) ??
    `a receiver to take what is queued (size ${String(native.size(handle))})`
  );
}

/** Returns a function that polls for a moment of idleness since its first call. */
function idlePoller(resource: NativeResource): (ms: number, token: number) => ChannelOutcome {
  let mark = 0;
  return (ms, token) => {
    const outcome = native.awaitIdle(resource.live(), mark, ms, token);
    mark = native.lastIdleMark();
    checkWarning(resource);
    return outcome;
  };
}

export function blockUntilIdle(resource: NativeResource, timeout: number): void {
  blockOn(resource.live(), timeout, idleObstacle, idlePoller(resource));
}

export function whenIdle(
  owner: object,
  resource: NativeResource,
  settings: WaitSettings,
): Promise<void> | undefined {
  const pollIdle = idlePoller(resource);
  if (pollIdle(0, 0) === ChannelOutcome.Done) return yieldIfStarving();
  const poll = ({ token }: WaitRequest) => (pollIdle(0, token) === ChannelOutcome.Done ? undefined : PENDING);
  return outcomeOf(
    waitFor<undefined>(owner, resource, { purpose: Purpose.Observe, poll, obstacle: idleObstacle }, settings),
  );
}
