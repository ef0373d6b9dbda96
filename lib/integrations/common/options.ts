// Checks the options of a store, and opens the map that holds its state.
import { inspect } from 'node:util';
import { AtomicMap, type AtomicMapOptions, CellError } from '../../index';

export function invalidArgument(name: string, expected: string, actual: unknown): CellError {
  // The contents of an object are not shown, since options may hold a password.
  const shown = inspect(actual, { depth: -1, maxStringLength: 40 });
  return new CellError('ERR_CELL_INVALID_ARGUMENT', `${name} must be ${expected}, not ${shown}.`);
}

/** Requires a name, and refuses any other option that is not in `known`. */
export function checkStoreOptions(options: { name: string }, known: readonly string[]): void {
  if (typeof options !== 'object' || (options as unknown) === null) {
    throw invalidArgument('options', "an object such as { name: 'api' }", options);
  }
  if (typeof options.name !== 'string' || options.name === '') {
    throw invalidArgument('options.name', 'a string that is the same in every thread', options.name);
  }
  checkOptionNames(options, ['name', ...known]);
}

export function checkOptionNames(options: object, known: readonly string[]): void {
  const unknown = Object.keys(options).find((option) => !known.includes(option));
  if (unknown === undefined) return;
  throw new CellError(
    'ERR_CELL_INVALID_ARGUMENT',
    `options.${unknown} is unknown. The options here are: ${known.join(', ')}.`,
  );
}

/** The map's name includes the entry point, so stores of different kinds may have the same `name`. */
export function openMap<V>(entry: string, name: string, bounds: AtomicMapOptions): AtomicMap<string, V> {
  return AtomicMap.named<string, V>(`atomic-cells/${entry}:${name}`, bounds);
}
