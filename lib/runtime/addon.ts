// Loads the addon for this thread, and makes calls to it.
//
// Numbers cross in registers: a Float64Array that both sides see. A call writes its operands there, calls a
// native function, calls confirm(), and reads the results. Any call may overwrite any register, so no user code
// may run between those steps.
import { threadId } from 'node:worker_threads';
import { CellError, type CellErrorCode } from './errors';
import { loadBinary, refuseRuntime } from './load';
import { outOfLine } from './out-of-line';
import { Register } from './protocol';

/** Takes and gives numbers in the registers only. */
export type Operation = () => void;

/** Also takes a value, gives one, or both. See transport/transport.ts. */
export type ValueOperation = (
  receiveBuffer: Uint8Array,
  bytes?: Uint8Array,
  links?: Uint8Array,
  attachedBytes?: Uint8Array,
) => unknown;

/**
 * The functions that all families use. Each acts on the handle in the register Target. A comment of the form
 * `(a, b) -> c, d` says that the function reads a and b from the registers First and Second, and writes c and
 * d to Result and Extra. `in` stands for a value that has been staged, and `out` for a value that the call
 * delivers.
 */
interface Addon {
  /** Gives undefined if the runtime forbids external ArrayBuffers. */
  viewRegisters: () => ArrayBuffer | undefined;

  /** (kind), in -> handle */
  create: ValueOperation;
  /**
   * Does nothing if the handle has ended. If a lock is held through the handle, its entry stays until the
   * unlock.
   */
  release: Operation;
  /** -> handle */
  clone: Operation;
  /** -> a serial that no other object has */
  identity: Operation;
  /** -> the strong count */
  owners: Operation;
  /** Throws unless the handle is the only owner. */
  requireSoleOwner: Operation;
  /** -> out, the last value written, without locking */
  readPrivate: ValueOperation;
  /** Like readPrivate, but returns this thread's snapshot of the value if the thread has one. */
  readShared: ValueOperation;
  /** (the value's serial, 1 if it has mutable parts) */
  cacheWeakly: (snapshot: object) => void;
  /** Returns the attachment as a string, and ends its handle. */
  attachmentText: () => string;
  /** Copies the attachment into `target`, and ends its handle. */
  attachmentCopy: (target: Uint8Array) => void;
  /** Releases the handle, during some later call, once `resource` has been collected. */
  watchNested: (resource: object) => void;
  /** Releases each watched handle whose resource has been collected. -> how many are still watched */
  releaseCollected: Operation;
  reportExternalSize: Operation;
  /** (counter) -> its total */
  count: Operation;

  /** (1 if it opens only once) */
  issueId: () => string;
  /** (kind) -> handle */
  openId: (id: string) => void;
  /** -> 1 if it has not ended */
  hasId: (id: string) => void;
  /** -> 1 if it had not ended */
  revokeId: (id: string) => void;
  /** (kind) -> a handle to the object with this name, or 0. If the name is free, Target's object, if any, gets it. */
  openName: (name: string) => void;
  /** -> 1 if it was in use */
  unlinkName: (name: string) => void;
  /** -> IDs, names */
  countRegistry: Operation;
  listNames: () => string[];
  listMetrics: () => [names: string, numbers: ArrayBuffer];
}

function raise(code: CellErrorCode, message: string): never {
  throw new CellError(code, message);
}

/**
 * Passed as arguments, these numbers fill 56 KiB of stack: 40 for V8's compiler, 8 for this library's frames,
 * and 8 for StackCheck::kStep.
 */
const STACK_FILLER = new Array<number>(7 * 1024).fill(0);

/** Throws a RangeError if the stack is nearly full. See native/binding/runtime/stack_check.h. */
function probe(): void {
  Reflect.apply(Number.isNaN, undefined, STACK_FILLER);
}

export const addon = (
  loadBinary() as { attach(...callbacks: [typeof raise, typeof probe, number]): Addon }
).attach(raise, probe, threadId);

/** The addon, as the type of one family's functions. */
export function operationsOf<Operations>(): Operations {
  return addon as Operations;
}

/**
 * The registers, then the buffer for a short key, then the inline buffer. See
 * native/binding/runtime/protocol.h.
 */
export const registerBlock = addon.viewRegisters() ?? refuseRuntime();

/**
 * Any call may overwrite the registers, so no user code may run between setting one and the call that reads
 * it.
 */
export const registers = new Float64Array(registerBlock, 0, Register.Count);

const awaitTermination = outOfLine((): never => {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10_000);
  throw new CellError('ERR_CELL_DISPOSED', 'This thread is being terminated.');
});

/**
 * Call this after each native call that can fail. A failed call normally throws. But once terminate() has
 * begun, Node drops an addon's exceptions, and the thread runs on for a moment. confirm() then blocks until the
 * thread stops, so that the failure is not taken for a success.
 */
export function confirm(): void {
  if (registers[Register.Failed] !== 0) awaitTermination();
}

/**
 * Calls an operation that takes and gives only numbers, and returns the Result register. V8 calls `operation`
 * quickly only where it has inlined this function, so the hottest paths call the addon directly.
 */
export function call(operation: Operation, target: number, first = 0, second = 0): number {
  registers[Register.Target] = target;
  registers[Register.First] = first;
  registers[Register.Second] = second;
  operation();
  confirm();
  return registers[Register.Result];
}

/** Like call(), for an operation that returns a JavaScript value. */
export function callFor<R>(operation: () => R, target: number, first = 0): R {
  registers[Register.Target] = target;
  registers[Register.First] = first;
  const returned = operation();
  confirm();
  return returned;
}

/** Like call(), for an operation that takes one JavaScript argument. */
export function callWith<A>(operation: (argument: A) => void, argument: A, target = 0, first = 0): number {
  registers[Register.Target] = target;
  registers[Register.First] = first;
  operation(argument);
  confirm();
  return registers[Register.Result];
}
