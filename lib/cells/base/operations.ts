// Typed calls to native/binding/base: handles, IDs, names and the process's counters.
import { addon, call, callFor, callWith, registers } from '../../runtime/addon';
import { type Counter, type Kind, Register } from '../../runtime/protocol';
import { receiveShared, transact } from '../../transport/transport';

/** A new handle to the same object. */
export function cloneHandle(handle: number): number {
  return call(addon.clone, handle);
}

/** The object's reference count. */
export function ownerCount(handle: number): number {
  return call(addon.owners, handle);
}

/** This thread's frozen copy of the object's value. */
export function readShared(handle: number): unknown {
  transact(addon.readShared, handle);
  return receiveShared();
}

/** Throws ERR_CELL_NOT_UNIQUE unless the handle is the object's only owner. */
export function requireOnlyHandle(handle: number): void {
  call(addon.requireSoleOwner, handle);
}

/** A new ID that owns the object. */
export function issueId(handle: number, { opensOnce }: { opensOnce: boolean }): string {
  return callFor(addon.issueId, handle, Number(opensOnce));
}

/** A new handle to the object that `id` owns. Throws if the ID has ended, or is of another kind. */
export function handleForId(kind: Kind, id: string): number {
  return callWith(addon.openId, id, 0, kind);
}

export function isLiveId(id: string): boolean {
  return callWith(addon.hasId, id) !== 0;
}

/** Returns false if the ID had already ended. */
export function revokeId(id: string): boolean {
  return callWith(addon.revokeId, id) !== 0;
}

/** A new handle to the object with this name, or 0 if the name is free. */
export function handleForName(kind: Kind, name: string): number {
  return callWith(addon.openName, name, 0, kind);
}

/** Gives the name to the object of `candidate` if it is free. Returns a new handle to whichever object has it. */
export function registerName(kind: Kind, name: string, candidate: number): number {
  return callWith(addon.openName, name, candidate, kind);
}

/** Returns false if the name was not in use. */
export function unlinkName(name: string): boolean {
  return callWith(addon.unlinkName, name) !== 0;
}

export function listNames(): string[] {
  return callFor(addon.listNames, 0);
}

/** The names, joined, and for each cell the length of its name, its kind and FIGURE_COUNT figures. */
export function listMetrics(): { names: string; numbers: Float64Array } {
  const [names, buffer] = callFor(addon.listMetrics, 0);
  return { names, numbers: new Float64Array(buffer) };
}

export function countRegistry(): { ids: number; names: number } {
  return { ids: call(addon.countRegistry, 0), names: registers[Register.Extra] };
}

/** The counter's total over all threads. */
export function readCounter(counter: Counter): number {
  return call(addon.count, 0, counter);
}
