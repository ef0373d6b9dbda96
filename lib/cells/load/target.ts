// What the load protocol needs to know about the thing being loaded: one key of a map, or a once cell.
import { invalidArgument, synchronous } from '../../runtime/arguments';
import { CellError } from '../../runtime/errors';
import type { NativeResource } from '../../runtime/resource';
import type { Key } from '../../types';
import { nameOfCell } from '../../waiting/messages';
import type { Attempt } from './operations';

export interface LoadTarget {
  readonly resource: NativeResource;
  /** `undefined` for a once cell. */
  readonly key: Key | undefined;
  /** Finds the value, or joins the load that is running, or starts one. */
  attempt(): Attempt;
  /** A frozen copy of the value that the last native call delivered. */
  receive(): unknown;
  /** The error for a blocking call that would wait for its own thread. */
  waitsForItself(): CellError;
}

/** A load's ttl option: milliseconds, or 0 for the map's own, or a function of the loaded value. */
export type LoadTtl = number | ((value: never) => number | undefined);

/**
 * The ttl for a load's result, as fill() takes it: milliseconds, or 0 for the map's default, or -1 to store
 * nothing.
 */
export function ttlFor(value: unknown, ttl: LoadTtl): number {
  if (typeof ttl === 'number') return ttl;
  if (value === undefined) return 0;
  const result: unknown = synchronous(ttl(value as never), 'options.ttl must return its result at once.');
  if (result === undefined) return 0;
  if (typeof result === 'number' && !Number.isNaN(result)) return result > 0 ? result : -1;
  throw invalidArgument("options.ttl's result", 'a number of milliseconds, or undefined', result);
}

export function loadTimedOut({ resource, key }: LoadTarget, timeout: number): CellError {
  return new CellError(
    'ERR_CELL_TIMEOUT',
    `The load of ${nameOfCell({ handle: resource.handle, key })}, did not end within its loadTimeout of ${String(timeout)} ms. ` +
      'The next fetch of the key starts a new load.',
  );
}
