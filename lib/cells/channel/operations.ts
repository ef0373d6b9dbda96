// Typed calls to native/binding/channel. A call that may wait takes `blockMs` and `token` as
// lib/waiting/block.ts describes. With the token of an async wait, it parks and does not block.
import {
  addon,
  call,
  callFor,
  callWith,
  confirm,
  type Operation,
  operationsOf,
  registers,
  type ValueOperation,
} from '../../runtime/addon';
import {
  type ChannelOutcome,
  Form,
  Kind,
  type Patience,
  Register,
  type Settlement,
} from '../../runtime/protocol';
import type { NativeResource } from '../../runtime/resource';
import { create, currentReceiveBuffer, receivePrivate, stage, transact } from '../../transport/transport';
import type { ChannelStats, Schedule, Settings } from './options';

const raw = operationsOf<{
  channelSend: ValueOperation;
  channelReceive: ValueOperation;
  channelTakeJob: ValueOperation;
  channelDrain: Operation;
  channelTakeFailed: Operation;
  channelPeekFailed: (rows: Uint8Array) => void;
  channelStats: () => number[];
  channelIdle: Operation;
  channelClose: Operation;
  channelState: Operation;
  channelClaimWarning: Operation;
  channelSettings: Operation;
  deliveryRead: ValueOperation;
  deliverySettle: Operation;
  deliveryFail: ValueOperation;
}>();

export function createChannel({ capacity, maxAttempts, maxFailed, backoff }: Settings): NativeResource {
  registers[Register.Third] = maxFailed;
  registers[Register.Fourth] = backoff.initial;
  registers[Register.Fifth] = backoff.max;
  return create(Kind.Channel, capacity, stage, maxAttempts);
}

export function settings(handle: number): Settings {
  return {
    capacity: call(raw.channelSettings, handle),
    maxAttempts: registers[Register.Extra],
    maxFailed: registers[Register.Third],
    backoff: { initial: registers[Register.Fourth], max: registers[Register.Fifth] },
  };
}

export function stats(handle: number): ChannelStats {
  const [ready, delayed, running, failed, bytes, sent, completed, retried, dropped] = callFor(
    raw.channelStats,
    handle,
  );
  return { ready, delayed, running, failed, bytes, sent, completed, retried, dropped };
}

export function size(handle: number): number {
  return call(raw.channelState, handle);
}

export function isClosed(handle: number): boolean {
  call(raw.channelState, handle);
  return registers[Register.Extra] !== 0;
}

export function close(handle: number): void {
  call(raw.channelClose, handle);
}

// ---- Sending. A sender that has to wait keeps a native copy of its value, so that it encodes only once.

/** Sends the staged value. If the outcome of Patience.First is Busy, lastCopy() has the value. */
export function sendStaged(
  handle: number,
  schedule: Schedule,
  patience: Patience.Try | Patience.First,
): ChannelOutcome {
  registers[Register.Third] = patience;
  registers[Register.Fourth] = schedule.delay;
  registers[Register.Fifth] = schedule.priority;
  return transact(raw.channelSend, handle);
}

/** The handle of the copy that sendStaged() has just made. It needs releaseHandle(). */
export function lastCopy(): number {
  return registers[Register.Extra];
}

/** Returns the handle of a copy of the staged value. It needs releaseHandle(). */
export function copyStaged(): number {
  return transact(addon.create, 0, Kind.Arc);
}

export function sendCopy(
  handle: number,
  copy: number,
  schedule: Schedule,
  patience: Patience.Try | Patience.Wait,
  blockMs: number,
  token: number,
): ChannelOutcome {
  registers[Register.InForm] = Form.Arc;
  registers[Register.InNumber] = copy;
  registers[Register.Third] = patience;
  registers[Register.Fourth] = schedule.delay;
  registers[Register.Fifth] = schedule.priority;
  return transact(raw.channelSend, handle, blockMs, token);
}

export function releaseHandle(handle: number): void {
  call(addon.release, handle);
}

// ---- Receiving. A delivery has taken values out of the channel, and needs settle().

/** The two takes call the addon directly, which is quicker. They leave only a larger buffer to transact(). */
function prepareToTake(handle: number, patience: Patience, blockMs: number, token: number): void {
  registers[Register.Target] = handle;
  registers[Register.First] = blockMs;
  registers[Register.Second] = token;
  registers[Register.Third] = patience;
  registers[Register.OutForm] = Form.None;
}

const lacksRoom = (): boolean => (registers[Register.OutForm] as Form) === Form.NoRoom;

/** If the outcome is Done, receivePrivate() gives the value, and lastDelivery() may give a delivery. */
export function receive(handle: number, patience: Patience, blockMs: number, token: number): ChannelOutcome {
  prepareToTake(handle, patience, blockMs, token);
  raw.channelReceive(currentReceiveBuffer());
  confirm();
  return lacksRoom() ? transact(raw.channelReceive, handle, blockMs, token) : registers[Register.Result];
}

/** As receive(), but there is always a delivery, which goes back into the channel if this thread ends. */
export function takeJob(handle: number, patience: Patience, blockMs: number, token: number): ChannelOutcome {
  prepareToTake(handle, patience, blockMs, token);
  raw.channelTakeJob(currentReceiveBuffer());
  confirm();
  return lacksRoom() ? transact(raw.channelTakeJob, handle, blockMs, token) : registers[Register.Result];
}

/** The handle of the delivery that the last call opened, or 0. */
export function lastDelivery(): number {
  return registers[Register.Extra];
}

/** Which attempt the job of the last takeJob() is on, from 1. */
export function lastAttempt(): number {
  return registers[Register.Third];
}

/** Returns a delivery of all that is queued, or 0 if nothing is. */
export function takeQueued(handle: number): number {
  call(raw.channelDrain, handle);
  return lastDelivery();
}

/** Returns a delivery of all the jobs that were set aside, or 0 if none was. */
export function takeFailed(handle: number): number {
  call(raw.channelTakeFailed, handle);
  return lastDelivery();
}

/** The next value of a delivery from takeQueued() or takeFailed(), or `undefined` after the last. */
export function readNext(delivery: number, nested: Disposable[]): unknown {
  transact(raw.deliveryRead, delivery);
  return receivePrivate(nested);
}

export function settle(delivery: number, settlement: Settlement): void {
  call(raw.deliverySettle, delivery, settlement);
}

// ---- Jobs that fail. Each of the first two ends the job's delivery, and counts a failure.

/** Puts the job back after `delay`, or else after the channel's backoff. */
export function retry(delivery: number, delay: number | undefined): void {
  stage(undefined);
  transact(raw.deliveryFail, delivery, delay ?? -1, 0);
}

/** `description` is from describeError(). If this throws, the delivery is still open. */
export function setAside(delivery: number, description: unknown): void {
  stage(description);
  transact(raw.deliveryFail, delivery, -1, 1);
}

export const FAILED_COLUMNS = 3;

/**
 * Gives a row for each of the oldest jobs that were set aside: the handle of a copy of its value, its attempts,
 * and the handle of a copy of its error's description, or 0 if its thread ended. Each needs releaseHandle().
 */
export function copyFailed(handle: number, limit: number): Float64Array {
  const rows = new Float64Array(limit * FAILED_COLUMNS);
  return rows.subarray(
    0,
    callWith(raw.channelPeekFailed, new Uint8Array(rows.buffer), handle) * FAILED_COLUMNS,
  );
}

export function readCopy(copy: number, nested: Disposable[]): unknown {
  transact(addon.readPrivate, copy);
  return receivePrivate(nested);
}

// ---- Idleness

/** Done if the channel is idle, or has been since `mark`. Pass 0 at first, and lastIdleMark() from then on. */
export function awaitIdle(handle: number, mark: number, blockMs: number, token: number): ChannelOutcome {
  registers[Register.Third] = mark;
  return call(raw.channelIdle, handle, blockMs, token);
}

export function lastIdleMark(): number {
  return registers[Register.Extra];
}

// ---- The warning of a job that was set aside

/** Whether no thread had raised the warning, as seen by the last call that sent, took, settled or awaited. */
export function wasWarningDue(): boolean {
  return registers[Register.OutCount] !== 0;
}

/** True for the one caller that is to raise the warning. */
export function claimWarning(handle: number): boolean {
  return call(raw.channelClaimWarning, handle) !== 0;
}
