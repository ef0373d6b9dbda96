// What a caller that has missed ends up with, whether it blocks or awaits: a value, an error, or the loader's
// ticket.
import { LoadRole, LoadState } from '../../runtime/protocol';
import { receivePrivate } from '../../transport/transport';
import { heldBy } from '../../waiting/messages';
import { rebuildError } from './errors';
import * as native from './operations';
import { type LoadTarget, loadTimedOut } from './target';

/** The result of a wait whose caller has become the loader. */
export class LoaderTicket {
  readonly ticket: number;

  constructor(ticket: number) {
    this.ticket = ticket;
  }
}

/** For an attempt that need not wait: the value, or a LoaderTicket. */
export function resultOf(target: LoadTarget, { role, ticket }: native.Attempt): unknown {
  return role === LoadRole.Loader ? new LoaderTicket(ticket) : target.receive();
}

/**
 * Returns or throws the outcome that a poll of `ticket` has just delivered. If the loader failed on this
 * thread, `failure` holds its error, which is thrown in place of a copy.
 */
export function outcomeOf(
  target: LoadTarget,
  ticket: number,
  state: LoadState,
  failure?: { readonly error: unknown },
): unknown {
  if (state === LoadState.Loaded) return target.receive();
  if (state === LoadState.TimedOut) throw loadTimedOut(target, native.describe(ticket).timeout);
  const description = receivePrivate();
  throw failure === undefined ? rebuildError(description) : failure.error;
}

/** Names the loader for a timeout's message, as Waitable.obstacle does. A `ticket` of 0 waits for nothing. */
export function obstacle({ key }: LoadTarget, ticket: number): string | undefined {
  if (ticket === 0) return undefined;
  const what = key === undefined ? "the cell's initialiser" : "the key's initialiser or loader";
  return heldBy(what, native.describe(ticket).thread);
}
