// Runs an initialiser: the load behind getOrInit, OnceCell and Lazy. It runs inside its caller's call, and
// only that caller sees it fail.
import { isThenable } from '../../runtime/arguments';
import type { WaitSettings } from '../../waiting/options';
import { Scope } from '../../waiting/scope';
import { loadAsync, loadBlocking } from './joining';
import * as native from './operations';
import { type LoadTarget, type LoadTtl, ttlFor } from './target';

function fill(target: LoadTarget, ticket: number, value: unknown, ttl: LoadTtl): unknown {
  native.fill(ticket, value, ttlFor(value, ttl), target.resource);
  return target.receive();
}

/**
 * Returns the value. If it is missing, this blocks for another thread's load, or else runs `init` and stores
 * the result.
 */
export function initialise(target: LoadTarget, init: () => unknown, ttl: LoadTtl, timeout: number): unknown {
  return loadBlocking(target, timeout, (ticket) => {
    try {
      return fill(target, ticket, init(), ttl);
    } catch (error) {
      native.release(ticket);
      throw error;
    }
  });
}

/**
 * As initialise(), but it waits without blocking. If no other load is running, `init` starts within this
 * call.
 */
export function initialiseAsync(
  owner: object,
  target: LoadTarget,
  init: () => unknown,
  ttl: LoadTtl,
  settings: WaitSettings,
): Promise<unknown> {
  const identity = target.resource.identity();
  return loadAsync(owner, target, settings, async (ticket) => {
    const scope = new Scope<undefined>(identity, target.key, 1, settings.detached);
    try {
      const returned = scope.run(
        () => init(),
        undefined,
        () => true,
      );
      return fill(target, ticket, isThenable(returned) ? await returned : returned, ttl);
    } catch (error) {
      native.release(ticket);
      throw error;
    } finally {
      scope.end();
    }
  });
}
