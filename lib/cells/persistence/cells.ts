// The `cells` argument of save() and restore(), and the report that both give.
import { invalidArgument } from '../../runtime/arguments';
import { CellError } from '../../runtime/errors';
import { Kind, KIND_NAMES } from '../../runtime/protocol';
import type { Key } from '../../types';
import type { AtomicArc } from '../arc/front';
import { resourceOf } from '../base/handle';
import type { Channel } from '../channel/front';
import type { AtomicMap } from '../map/front';
import type { AtomicNumber } from '../number/front';
import * as native from './operations';

/**
 * The label under which each cell is in the file. The cells need no names.
 *
 * @example
 * const cells: SavedCells = { pages: new AtomicMap(), jobs: new Channel(100), visits: new AtomicNumber(0) };
 */
export type SavedCells = Record<string, AtomicMap<Key> | Channel | AtomicArc<unknown> | AtomicNumber>;

/**
 * For each label, how many entries, jobs or values were written or put in, and how many were left out.
 *
 * @example
 * const report: SaveReport<{ pages: AtomicMap<string, string> }> = { pages: { count: 2, skipped: 0 } };
 */
export type SaveReport<C> = Record<keyof C, { count: number; skipped: number }>;

/** How much of the file is in memory at a time. The record of the longest key must fit. */
export const CHUNK_SIZE = 1024 * 1024;

const EXPECTED = 'an AtomicMap, Channel, AtomicArc or AtomicNumber';

function isSavable(kind: Kind): boolean {
  return [Kind.AtomicMap, Kind.Channel, Kind.AtomicArc, Kind.AtomicNumber].includes(kind);
}

/** An object literal of any realm, or an object with no prototype, such as a module's namespace. */
function isPlainObject(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

function refuseCell(name: string, cell: unknown): CellError {
  const kind = resourceOf(cell)?.kind;
  const isStore = resourceOf((cell as { map?: unknown } | null | undefined)?.map) !== undefined;
  if (kind === undefined && !isStore) return invalidArgument(name, EXPECTED, cell);
  const actual = kind === undefined ? 'It is a store: pass its `map`' : `Its class is ${KIND_NAMES[kind]}`;
  return new CellError('ERR_CELL_INVALID_ARGUMENT', `${name} must be ${EXPECTED}. ${actual}.`);
}

/** The cells of one call. It keeps them alive until release(), whatever happens to the caller's handles. */
export class CellList {
  readonly file: number;
  readonly #cells: { label: string; kind: Kind }[] = [];

  constructor(cells: SavedCells) {
    // A Map, a single cell or a class's getters give no labels, and would make a file that holds nothing.
    if (!isPlainObject(cells)) {
      throw invalidArgument('cells', 'a plain object of cells, such as { pages, jobs }', cells);
    }
    this.file = native.createFile();
    try {
      for (const [label, cell] of Object.entries(cells)) this.#add(label, cell);
    } catch (error) {
      this.release();
      throw error;
    }
  }

  tallies(): ({ label: string; kind: Kind } & native.Tally)[] {
    return this.#cells.map((cell, index) => ({ ...cell, ...native.tally(this.file, index) }));
  }

  report<C>(): SaveReport<C> {
    const rows = this.tallies().map(({ label, count, skipped }) => [label, { count, skipped }]);
    return Object.fromEntries(rows) as SaveReport<C>;
  }

  release(): void {
    native.releaseFile(this.file);
  }

  #add(label: string, cell: unknown): void {
    const resource = resourceOf(cell);
    if (resource === undefined || !isSavable(resource.kind)) {
      throw refuseCell(`cells[${JSON.stringify(label)}]`, cell);
    }
    native.addCell(this.file, label, resource.live());
    this.#cells.push({ label, kind: resource.kind });
  }
}
