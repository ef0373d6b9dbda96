// A channel's sends.
//
// One thread's sends arrive in the order of their calls. Async sends that wait keep that order in their local
// queue. A synchronous send cannot wait for the event loop to resume them, so it first sends their values itself.
import { CellError } from '../../runtime/errors';
import { outOfLine } from '../../runtime/out-of-line';
import { ChannelOutcome, Patience } from '../../runtime/protocol';
import type { NativeResource } from '../../runtime/resource';
import { stage } from '../../transport/transport';
import { yieldIfStarving } from '../../waiting/event-loop-yield';
import { firstLocalWaiter, hasLocalWaiters } from '../../waiting/local-queue';
import { nameOfCell } from '../../waiting/messages';
import type { WaitSettings } from '../../waiting/options';
import { outcomeOf, type Wait, waitFor } from '../../waiting/wait';
import { PENDING, Purpose, type Waitable, type WaitRequest } from '../../waiting/waitable';
import * as native from './operations';
import type { Schedule } from './options';
import { blockOn } from './waiting';
import { checkWarning } from './warning';

/** A value that could not be sent at once. */
interface HeldValue {
  readonly copy: number;
  readonly schedule: Schedule;
}

/** The owner of an async send's Wait. */
interface WaitingSend extends HeldValue {
  /** The public handle, which must not be collected during the wait. */
  readonly channel: object;
}

/** The reason with which a synchronous send ends an async send's wait, having sent its value. */
const SENT = Symbol('sent');
/** The results of sendOrCopy() that are not the handle of a copy. A handle is positive. */
const DONE = 0;
const FULL = -1;

const refuseUndefined = outOfLine((): never => {
  throw new CellError(
    'ERR_CELL_INVALID_ARGUMENT',
    'value is undefined, which a receiver would take for the end of the channel. Send null.',
  );
});

const refuseClosed = outOfLine((handle: number): never => {
  throw new CellError(
    'ERR_CELL_CLOSED',
    `The value was not sent, because ${nameOfCell({ handle })} is closed. Close a channel after its last send: ` +
      'if its jobs send to it, await idleAsync() first.',
  );
});

function wasSent(handle: number, outcome: ChannelOutcome): boolean {
  if (outcome === ChannelOutcome.Closed) refuseClosed(handle);
  return outcome === ChannelOutcome.Done;
}

function obstacle(handle: number): string {
  const { capacity } = native.settings(handle);
  const { ready, delayed } = native.stats(handle);
  const cause =
    delayed > ready
      ? `${String(delayed)} of its values are not yet due`
      : 'Its receivers are too slow, or gone';
  return `room (size ${String(ready + delayed)}, capacity ${String(capacity)}). ${cause}`;
}

const ROOM: Waitable<void> = {
  purpose: Purpose.Send,
  poll(request: WaitRequest) {
    const { handle, token, owner } = request as Wait<void>;
    const { copy, schedule } = owner as WaitingSend;
    const outcome = native.sendCopy(handle, copy, schedule, Patience.Wait, 0, token);
    return wasSent(handle, outcome) ? undefined : PENDING;
  },
  obstacle,
};

/**
 * Sends the value and returns DONE, or returns a copy of the value, which the caller must release. If Patience.Try
 * finds the channel full, there is no need for a copy, and this returns FULL.
 */
function sendOrCopy(
  resource: NativeResource,
  value: unknown,
  schedule: Schedule,
  patience: Patience.Try | Patience.First,
): number {
  if (value === undefined) refuseUndefined();
  // A getter in the value may itself send, so the local queue is looked up after stage(). The identity is
  // cached here, so that the lookup makes no call while the value is staged.
  resource.identity();
  stage(value);
  const handle = resource.live();
  if (hasLocalWaiters(resource, Purpose.Send)) return native.copyStaged();
  if (!wasSent(handle, native.sendStaged(handle, schedule, patience))) {
    return patience === Patience.Try ? FULL : native.lastCopy();
  }
  checkWarning(resource);
  return DONE;
}

/** Sends the values of this thread's waiting async sends, and then `own`. Only the first of them may block. */
function sendInOrder(
  resource: NativeResource,
  own: HeldValue,
  patience: Patience.Try | Patience.Wait,
  blockMs: number,
  token: number,
): ChannelOutcome {
  for (; ; blockMs = 0) {
    const earlier = firstLocalWaiter(resource, Purpose.Send) as Wait<void> | undefined;
    const { copy, schedule } = earlier === undefined ? own : (earlier.owner as WaitingSend);
    const outcome = native.sendCopy(resource.live(), copy, schedule, patience, blockMs, token);
    if (earlier === undefined || outcome !== ChannelOutcome.Done) return outcome;
    earlier.fail(SENT);
  }
}

export function trySend(resource: NativeResource, value: unknown, schedule: Schedule): boolean {
  const copy = sendOrCopy(resource, value, schedule, Patience.Try);
  return copy === DONE || (copy !== FULL && trySendCopy(resource, { copy, schedule }));
}

const trySendCopy = outOfLine((resource: NativeResource, held: HeldValue): boolean => {
  try {
    return wasSent(resource.handle, sendInOrder(resource, held, Patience.Try, 0, 0));
  } finally {
    native.releaseHandle(held.copy);
  }
});

export function send(resource: NativeResource, value: unknown, timeout: number, schedule: Schedule): void {
  const copy = sendOrCopy(resource, value, schedule, Patience.First);
  if (copy !== DONE) blockToSend(resource, { copy, schedule }, timeout);
}

const blockToSend = outOfLine((resource: NativeResource, held: HeldValue, timeout: number): void => {
  const { handle } = resource;
  try {
    const attempt = (ms: number, token: number) => sendInOrder(resource, held, Patience.Wait, ms, token);
    wasSent(handle, blockOn(handle, timeout, obstacle, attempt));
  } finally {
    native.releaseHandle(held.copy);
  }
});

/** The value has been sent, so the call must not fail, even if there is no memory for the pause. */
function yieldAfterSend(): Promise<void> | undefined {
  try {
    return yieldIfStarving();
  } catch {
    return undefined;
  }
}

/** Returns `undefined` if the value has been sent, and the caller need not await anything. */
export function sendAsync(
  channel: object,
  resource: NativeResource,
  value: unknown,
  settings: WaitSettings,
  schedule: Schedule,
): Promise<void> | undefined {
  const copy = sendOrCopy(resource, value, schedule, Patience.First);
  return copy === DONE ? yieldAfterSend() : waitToSend({ channel, copy, schedule }, resource, settings);
}

async function waitToSend(
  owner: WaitingSend,
  resource: NativeResource,
  settings: WaitSettings,
): Promise<void> {
  try {
    await outcomeOf(waitFor(owner, resource, ROOM, settings));
  } catch (error) {
    if (error !== SENT) throw error;
  } finally {
    native.releaseHandle(owner.copy);
  }
  // A send that only queued behind another has waited for no turn of the event loop.
  await yieldAfterSend();
}
