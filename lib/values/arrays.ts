import { inspect, type InspectOptions } from 'node:util';

/** From here on, listing an array's keys costs more than asking `inspect`. */
const LONG = 64;

/** V8 starts a longer `new Array(length)` as a hash table, which is slow to fill. */
const LONGEST_PRESIZED = 2 ** 25;

const WITHOUT_ELEMENTS: InspectOptions = {
  maxArrayLength: 0,
  maxStringLength: 0,
  depth: 0,
  breakLength: Infinity,
  compact: 3,
  colors: false,
  customInspect: false,
  getters: false,
  showHidden: false,
};

/** The keys of an array with holes or named properties; `undefined` if it has just its elements. */
export function irregularKeys(array: readonly unknown[]): string[] | undefined {
  const { length } = array;
  if (length >= LONG && !hasHoles(array) && lacksNamedProperties(array)) return undefined;
  const keys = Object.keys(array);
  // Indices come first, so the last key is the last index only if no name follows.
  return keys.length === length && (length === 0 || keys[length - 1] === `${length - 1}`) ? undefined : keys;
}

function hasHoles(array: readonly unknown[]): boolean {
  for (let i = 0; i < array.length; i++) if (!(i in array)) return true;
  return false;
}

/**
 * The language cannot list an array's names without making a string of each index, which takes many times
 * longer than copying the array. `inspect` can. Output that we do not recognise only costs that time.
 */
function lacksNamedProperties(array: readonly unknown[]): boolean {
  return inspect(array, WITHOUT_ELEMENTS) === `[ ... ${array.length} more items ]`;
}

/** An array of `length` holes, in memory that is linear in `count`, the elements to come. */
export function holes(length: number, count: number): unknown[] {
  if (length <= 8 * (count + 1))
    return length <= LONGEST_PRESIZED ? new Array<unknown>(length) : grown(length);
  // The highest index makes V8 keep the elements in a hash table, whatever the length becomes.
  const array: unknown[] = [];
  array[2 ** 32 - 2] = undefined;
  Reflect.deleteProperty(array, 2 ** 32 - 2);
  array.length = length;
  return array;
}

function grown(length: number): unknown[] {
  const array = new Array<unknown>(LONGEST_PRESIZED);
  const rest = length - LONGEST_PRESIZED;
  return array.concat(holes(rest, rest));
}
