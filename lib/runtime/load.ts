// Loads the addon into this thread, and explains any failure.
import { toNamespacedPath } from 'node:path';
import { isMainThread } from 'node:worker_threads';
import { cannotLoad, IN_STARTUP_SNAPSHOT, noExternalBuffers, twoCopies } from './startup/messages';
import { findBinary } from './startup/search';

/**
 * Loads the compiled addon. `process.dlopen` is faster than `require`, is left alone by bundlers, and works
 * in a single executable application, whose `require` takes no path.
 */
export function loadBinary(): unknown {
  if (isBuildingStartupSnapshot()) throw new Error(IN_STARTUP_SNAPSHOT);
  const binary = { exports: {} as { earlierCopy?(): string | undefined } };
  let file: string | undefined;
  try {
    file = findBinary();
    if (file !== undefined) process.dlopen(binary, toNamespacedPath(file));
  } catch (cause) {
    throw new Error(cannotLoad(file, cause), { cause });
  }
  if (file === undefined) throw new Error(cannotLoad());
  const earlierCopy = binary.exports.earlierCopy?.();
  if (earlierCopy !== undefined) {
    process.emitWarning(twoCopies(earlierCopy, file), { code: 'ATOMIC_CELLS_TWO_COPIES' });
  }
  return binary.exports;
}

/** For a runtime that has loaded the addon, but does not let JavaScript see the addon's memory. */
export function refuseRuntime(): never {
  throw new Error(noExternalBuffers());
}

/** V8 aborts the process if it has to write an addon's functions into a startup snapshot. */
function isBuildingStartupSnapshot(): boolean {
  // Only a main thread builds a snapshot, so a worker need not pay for loading node:v8.
  if (!isMainThread) return false;
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports
    return (require('node:v8') as typeof import('node:v8')).startupSnapshot.isBuildingSnapshot();
  } catch {
    // A runtime other than Node may lack the function.
    return false;
  }
}
