// Typed calls to native/binding/persistence. `file` is the handle of a SaveFile, which lists the cells of one call.
import { addon, call, callFor, callWith, operationsOf, type Operation } from '../../runtime/addon';
import { Kind } from '../../runtime/protocol';
import { transact } from '../../transport/transport';
import type { Key } from '../../types';

const native = operationsOf<{
  /** (the cell's handle) */
  fileAddCell: (label: string) => void;
  /** -> token */
  fileStartSave: Operation;
  /** (token) -> 1 if it is in use */
  fileIsTokenInUse: Operation;
  /** (date) -> the bytes written, or -1 */
  fileWrite: (chunk: Uint8Array) => void;
  /** (the file's size, 1 to fill the cells) */
  fileStartPass: Operation;
  /** (date) -> the next position, or -1 */
  fileRead: (chunk: Uint8Array) => void;
  /** (index) */
  fileTally: () => number[];
  /** (index) */
  fileSkippedKeys: () => Key[];
}>();

export function createFile(): number {
  return transact(addon.create, 0, Kind.SaveFile);
}

export function releaseFile(file: number): void {
  call(addon.release, file);
}

export function addCell(file: number, label: string, cell: number): void {
  callWith(native.fileAddCell, label, file, cell);
}

/** Starts the file from its beginning. Returns a random token, which is in use until the file is released. */
export function startSave(file: number): number {
  return call(native.fileStartSave, file);
}

/** Whether a save on some thread of this process has the token. */
export function isTokenInUse(token: number): boolean {
  return call(native.fileIsTokenInUse, 0, token) !== 0;
}

/** Puts the next part of the file in `chunk`, and returns its size, which may be 0, or `undefined` at the end. */
export function writeChunk(file: number, chunk: Uint8Array): number | undefined {
  const size = callWith(native.fileWrite, chunk, file, Date.now());
  return size < 0 ? undefined : size;
}

/** Starts to read a file from its beginning. A pass that does not fill the cells only checks and counts. */
export function startPass(file: number, size: number, { fills }: { fills: boolean }): void {
  call(native.fileStartPass, file, size, Number(fills));
}

/** Reads some of `chunk`. Returns where the next chunk must start, or `undefined` at the end of the file. */
export function readChunk(file: number, chunk: Uint8Array): number | undefined {
  const position = callWith(native.fileRead, chunk, file, Date.now());
  return position < 0 ? undefined : position;
}

export interface Tally {
  count: number;
  skipped: number;
  /** The kind of cell that a pass found under the label, or else the cell's own kind. */
  savedKind: Kind;
  /** Whether the cell is a closed channel. */
  isClosed: boolean;
}

/** What the current save or pass has done with the cell that was added at `index`. */
export function tally(file: number, index: number): Tally {
  const [count, skipped, savedKind, closed] = callFor(native.fileTally, file, index);
  return { count, skipped, savedKind, isClosed: closed !== 0 };
}

/** The first few keys of that cell whose values the save has left out. */
export function skippedKeys(file: number, index: number): Key[] {
  return callFor(native.fileSkippedKeys, file, index);
}
