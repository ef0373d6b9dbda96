// The public restore().
import { constants, promises as fs } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { CellError } from '../../runtime/errors';
import { KIND_NAMES } from '../../runtime/protocol';
import { CellList, CHUNK_SIZE, type SavedCells, type SaveReport } from './cells';
import * as native from './operations';
import { absolutePath, hasCode, withPath } from './paths';

/** Gives `undefined` if there is no such file. Without O_NONBLOCK, opening a named pipe would never end. */
async function openIfPresent(path: string): Promise<FileHandle | undefined> {
  try {
    return await fs.open(path, constants.O_RDONLY | constants.O_NONBLOCK);
  } catch (error) {
    if (hasCode(error, 'ENOENT')) return undefined;
    throw error;
  }
}

function checkTargets(path: string, cells: CellList): void {
  for (const { label, kind, savedKind, count, isClosed } of cells.tallies()) {
    if (savedKind === kind && isClosed && count !== 0) {
      throw new CellError(
        'ERR_CELL_CLOSED',
        `${path} has jobs for ${JSON.stringify(label)}, but that channel is closed. No cell was changed.`,
      );
    }
    if (savedKind === kind) continue;
    throw new CellError(
      'ERR_CELL_WRONG_KIND',
      `The kind of ${JSON.stringify(label)} is ${KIND_NAMES[savedKind]} in ${path}, but ${KIND_NAMES[kind]} in ` +
        'this call. Use another label for the new cell. No cell was changed.',
    );
  }
}

/** Adds the path to a failure of the addon, and adds `outcome` to any failure. */
function explain(error: unknown, path: string, outcome: string): unknown {
  if (!(error instanceof CellError)) {
    (withPath(error, path) as Error).message += `. ${outcome}`;
    return error;
  }
  const problem =
    error.code === 'ERR_CELL_LIMIT' ? 'could not be restored, as memory ran out' : error.message;
  return new CellError(error.code, `${path} ${problem}. ${outcome}`);
}

function restoredSoFar(cells: CellList): string {
  const counts = cells.tallies().map(({ label, count }) => `${String(count)} of ${JSON.stringify(label)}`);
  return `These were restored, and stay in their cells: ${counts.join(', ')}.`;
}

/** Both passes use one open file, so a save that replaces the file meanwhile does not affect them. */
async function checkAndFill(path: string, handle: FileHandle, cells: CellList): Promise<void> {
  const { size } = await handle.stat();
  const chunk = Buffer.allocUnsafeSlow(CHUNK_SIZE);
  for (const fills of [false, true]) {
    native.startPass(cells.file, size, { fills });
    try {
      for (let position: number | undefined = 0; position !== undefined;) {
        const { bytesRead } = await handle.read(chunk, 0, CHUNK_SIZE, position);
        position = native.readChunk(cells.file, chunk.subarray(0, bytesRead));
      }
    } catch (error) {
      throw explain(error, path, fills ? restoredSoFar(cells) : 'No cell was changed.');
    }
    if (!fills) checkTargets(path, cells);
  }
}

/**
 * Fills the cells from a file of save(), and leaves the file. It gives `undefined` if there is no such file, as
 * on a first start. A label that is only in the file is ignored, and one that is not there counts 0.
 *
 * - The cells' own settings apply, not those of the saved ones. A map that is too small evicts.
 * - Deadlines and delays go on by the date while the process is down, and never get longer. What has expired is
 *   skipped. So is a key that the map already has.
 * - Jobs keep their order, priority and attempts, and go in even past the capacity. One that was running is
 *   first in its priority, at no cost in attempts. An AtomicArc or an AtomicNumber gets the saved value.
 * - A file that is cut short, damaged, of another kind or from a later format is ERR_CELL_BAD_FILE, and a label
 *   that holds another kind of cell is ERR_CELL_WRONG_KIND. Both come before any cell is changed.
 *
 * @example
 * const pages = new AtomicMap<string, string>();
 * console.log(await restore('first-start.cells', { pages })); // undefined
 */
export async function restore<C extends SavedCells>(
  path: string | URL,
  cells: C,
): Promise<SaveReport<C> | undefined> {
  const source = absolutePath(path);
  const list = new CellList(cells);
  try {
    const handle = await openIfPresent(source);
    if (handle === undefined) return undefined;
    await checkAndFill(source, handle, list).finally(() => handle.close());
    return list.report();
  } catch (error) {
    throw withPath(error, source);
  } finally {
    list.release();
  }
}
