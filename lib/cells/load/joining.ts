// How a caller that has missed gets its value: it waits for the load that is running, or becomes the loader.
import { threadId } from 'node:worker_threads';
import { LoadRole, LoadState, Status } from '../../runtime/protocol';
import { now } from '../../waiting/alarm';
import { block } from '../../waiting/block';
import type { WaitSettings } from '../../waiting/options';
import { Wait } from '../../waiting/wait';
import { PENDING, Purpose } from '../../waiting/waitable';
import { LoadQueue } from './load-queue';
import * as native from './operations';
import { LoaderTicket, obstacle, outcomeOf, resultOf } from './outcome';
import type { LoadTarget } from './target';

/** Runs a load with the loader's ticket, and returns its result. It must release the ticket, whatever happens. */
type Run = (ticket: number) => unknown;

/**
 * Returns the value if it is present, or the outcome of the load that is running. Otherwise calls `run` to
 * load it.
 */
export function loadBlocking(target: LoadTarget, timeout: number, run: Run): unknown {
  let attempt = target.attempt();
  const result = attempt.role === LoadRole.Waiter ? wait() : resultOf(target, attempt);
  return result instanceof LoaderTicket ? run(result.ticket) : result;

  function wait(): unknown {
    let found: unknown = PENDING;
    try {
      block(
        { handle: target.resource.handle, key: target.key },
        timeout,
        () => obstacle(target, attempt.ticket),
        (ms, token) => ((found = waitUntil(now() + ms, token)) === PENDING ? Status.Busy : Status.Acquired),
      );
      return found;
    } finally {
      if (attempt.role === LoadRole.Waiter) native.release(attempt.ticket);
    }
  }

  function waitUntil(deadline: number, token: number): unknown {
    while (attempt.role === LoadRole.Waiter) {
      if (native.describe(attempt.ticket).thread === threadId) throw target.waitsForItself();
      const state = native.block(attempt.ticket, Math.max(deadline - now(), 0), token);
      if (state === LoadState.Running) return PENDING;
      if (state !== LoadState.Retry) return outcomeOf(target, attempt.ticket, state);
      native.release(attempt.ticket);
      attempt = target.attempt();
    }
    return resultOf(target, attempt);
  }
}

/**
 * As loadBlocking(), but it waits without blocking. If no other load is running, `run` starts within this
 * call.
 */
export async function loadAsync(
  owner: object,
  target: LoadTarget,
  settings: WaitSettings,
  run: Run,
): Promise<unknown> {
  let queue = LoadQueue.toJoin(target);
  if (queue === undefined) {
    const { role, ticket } = target.attempt();
    if (role === LoadRole.None) return target.receive();
    if (role === LoadRole.Loader) return run(ticket);
    queue = new LoadQueue(target, ticket);
  }
  const waitable = {
    purpose: Purpose.Load,
    poll: () => queue.poll(target),
    obstacle: () => queue.obstacle(target),
  };
  const wait = new Wait(owner, target.resource, waitable, settings, target.key);
  let result;
  while ((result = wait.attempt()) === PENDING) await wait.turn();
  return result instanceof LoaderTicket ? run(result.ticket) : result;
}
