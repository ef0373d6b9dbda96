// The public save().
import type { FileHandle } from 'node:fs/promises';
import { CellError } from '../../runtime/errors';
import { Kind } from '../../runtime/protocol';
import { CellList, CHUNK_SIZE, type SavedCells, type SaveReport } from './cells';
import * as native from './operations';
import { absolutePath, hasCode, withPath } from './paths';
import { replaceFile } from './replace-file';

const BYTES_PER_FLUSH = 16 * CHUNK_SIZE;
const LONGEST_KEY_SHOWN = 100;

/** The end of this thread's last save to each path. Saves take turns, so an older never replaces a newer. */
const lastSaves = new Map<string, Promise<unknown>>();

function inTurn(path: string, work: () => Promise<void>): Promise<void> {
  const result = (lastSaves.get(path) ?? Promise.resolve()).then(work);
  const forget = () => lastSaves.get(path) === ended && lastSaves.delete(path);
  const ended: Promise<unknown> = result.then(forget, forget);
  lastSaves.set(path, ended);
  return result;
}

/** Flushes as it goes, so that the disk works while the next chunks are made, and the last flush is short. */
async function writeCells({ file }: CellList, handle: FileHandle): Promise<void> {
  const chunk = Buffer.allocUnsafeSlow(CHUNK_SIZE);
  let flush = Promise.resolve();
  let unflushed = 0;
  for (let size; (size = native.writeChunk(file, chunk)) !== undefined;) {
    // The event loop must turn after a step that has nothing to write, too. A test runner may fake every timer.
    if (size === 0) await handle.stat();
    for (let at = 0; at < size;) at += (await handle.write(chunk, at, size - at)).bytesWritten;
    if ((unflushed += size) < BYTES_PER_FLUSH) continue;
    await flush;
    unflushed = 0;
    flush = handle.datasync();
    // A failure is thrown where the flush is awaited. Until then it must not count as unhandled.
    flush.catch(() => undefined);
  }
  await flush;
}

function warnOfSkipped(cells: CellList): void {
  for (const [index, { label, kind, skipped }] of cells.tallies().entries()) {
    if (skipped === 0) continue;
    const keys = native
      .skippedKeys(cells.file, index)
      .map((key) =>
        typeof key === 'string' ? JSON.stringify(key.slice(0, LONGEST_KEY_SHOWN)) : String(key),
      );
    const count = `${String(skipped)} ${kind === Kind.Channel ? 'job' : 'value'}${skipped === 1 ? '' : 's'}`;
    const where =
      keys.length === 0 ? '' : `, at ${keys.join(', ')}${skipped > keys.length ? ' and more' : ''}`;
    process.emitWarning(
      `save() left out ${count} of ${JSON.stringify(label)}${where}. A value that holds a cell or a pointer ` +
        'cannot be saved. Store plain data, an Arc or a SharedBytes, or give the inner cell a label of its own.',
      { code: 'ATOMIC_CELLS_NOT_SAVED' },
    );
  }
}

/**
 * Writes the cells to one file, which only its owner may read. The file is replaced whole, and is on disk when
 * this resolves; a failure or a kill leaves the old one. The cells are unchanged, and stay usable meanwhile.
 *
 * - Each entry is whole, and one that was present throughout is in the file. A map is not saved at one instant.
 * - A channel's jobs are all those not yet done at one instant: queued, delayed, running and set aside.
 * - An Arc or a SharedBytes in a value is saved by its content, once however many values hold it. A value that
 *   holds any other handle is skipped, with one warning that names its label and key.
 * - A failure of the file system keeps Node's own code, such as ENOSPC.
 *
 * @example
 * const pages = new AtomicMap<string, string>();
 * pages.set('/', 'home');
 * console.log((await save('state.cells', { pages })).pages.count); // 1
 */
export async function save<C extends SavedCells>(path: string | URL, cells: C): Promise<SaveReport<C>> {
  const target = absolutePath(path);
  const list = new CellList(cells);
  const startAttempt = () => ({
    token: native.startSave(list.file),
    // The warning comes before the flush. At the end, a process.exit() after the save would cut it off.
    write: (handle: FileHandle) => writeCells(list, handle).then(() => warnOfSkipped(list)),
  });
  try {
    await inTurn(target, () => replaceFile(target, startAttempt));
    return list.report();
  } catch (cause) {
    if (!hasCode(cause, 'ERR_CELL_LIMIT')) throw withPath(cause, target);
    throw new CellError('ERR_CELL_LIMIT', `Out of memory while saving to ${target}, which is unchanged.`, {
      cause,
    });
  } finally {
    list.release();
  }
}
