// Typed calls to native/binding/load. native/core/load/loading_cell.h describes the protocol. A ticket is a
// handle that stands for this thread's part in one load, as its loader or as a waiter.
import { call, type Operation, operationsOf, registers, type ValueOperation } from '../../runtime/addon';
import { type LoadRole, type LoadState, Register } from '../../runtime/protocol';
import type { NativeResource } from '../../runtime/resource';
import { stage, transact } from '../../transport/transport';

const raw = operationsOf<{
  loadRelease: Operation;
  loadFill: ValueOperation;
  loadFail: ValueOperation;
  loadTimeOut: Operation;
  loadJoin: Operation;
  loadPoll: ValueOperation;
  loadBlock: ValueOperation;
  loadAdmitsWaiters: Operation;
  loadDescribe: Operation;
}>();

/**
 * The caller's part in a load. If the value is present, no load is needed: the role is None, and the ticket
 * is 0.
 */
export interface Attempt {
  readonly role: LoadRole;
  readonly ticket: number;
}

/** Reads the Attempt from the registers. Call it straight after a native call that may start or join a load. */
export function lastAttempt(): Attempt {
  return { role: registers[Register.Result], ticket: registers[Register.Extra] };
}

/**
 * Gives the ticket up, unless it has ended already. If a loader gives up a load that still runs, a waiter
 * takes over.
 */
export function release(ticket: number): void {
  call(raw.loadRelease, ticket);
}

/**
 * Ends the load with `value`, and releases the loader's ticket. If this throws, the caller must release the
 * ticket. A `ttl` of 0 selects the cell's default, and a negative `ttl` stores nothing. Unless the load has
 * timed out, LoadTarget.receive() then gives the value for the loader's own caller.
 */
export function fill(ticket: number, value: unknown, ttl: number, resource: NativeResource): LoadState {
  stage(value);
  return transact(raw.loadFill, ticket, ttl, resource.handle);
}

/** Ends the load with a description of its error, and releases the loader's ticket, unless this throws. */
export function fail(ticket: number, description: unknown): LoadState {
  stage(description);
  return transact(raw.loadFail, ticket);
}

/** Ends a fetch's load as TimedOut, if it still runs and the ticket has not ended. */
export function timeOut(ticket: number): void {
  call(raw.loadTimeOut, ticket);
}

/** A new waiter's ticket for the same load. */
export function join(ticket: number): number {
  call(raw.loadJoin, ticket);
  return registers[Register.Extra];
}

/**
 * Returns the state of the load. If that is Loaded, the call also delivers the value, and if Failed, the error's
 * description. If the load is still Running and `token` is not 0, the call parks that token's native waiter.
 */
export function poll(ticket: number, token: number): LoadState {
  return transact(raw.loadPoll, ticket, token);
}

/**
 * Delivers as poll() does, but blocks for up to `blockMs` while the state is Running. `token` names the wait
 * for waits().
 */
export function block(ticket: number, blockMs: number, token: number): LoadState {
  return transact(raw.loadBlock, ticket, blockMs, token);
}

/**
 * Whether a new call may share the ticket. It may not if the load has ended or a write has made it out of
 * date.
 */
export function admitsWaiters(ticket: number): boolean {
  return call(raw.loadAdmitsWaiters, ticket) !== 0;
}

export interface LoadDescription {
  /** The loader's threadId, or -1 once the ticket's holder need wait no longer. */
  readonly thread: number;
  /** Identifies the load within the process. */
  readonly serial: number;
  /**
   * The load's loadTimeout, and what is left of it, in milliseconds. Both are Infinity if the load has no
   * deadline.
   */
  readonly timeout: number;
  readonly timeLeft: number;
}

export function describe(ticket: number): LoadDescription {
  return {
    thread: call(raw.loadDescribe, ticket),
    serial: registers[Register.Extra],
    timeout: registers[Register.First],
    timeLeft: registers[Register.Second],
  };
}
