// The stored format: a Redis string that holds the value's JSON text in UTF-8, and nothing else. Other clients
// read and write it, and every later release must read it. test/redis/format.test.mjs pins it.
import { AtomicNumber, CellError, Handle } from '../../index';

/** What `original` is, if JSON would drop it, empty it or turn it into null. `value` is what its toJSON gave. */
function lossOf(value: unknown, original: unknown, isProperty: boolean): string | undefined {
  if (original instanceof Handle) return 'a cell';
  switch (typeof value) {
    case 'string':
    case 'boolean':
      return undefined;
    case 'number':
      return Number.isFinite(value) ? undefined : String(value);
    case 'undefined':
      // A property that is left out still reads as undefined.
      return isProperty ? undefined : 'undefined';
    case 'object':
      break;
    default:
      return `a ${typeof value}`;
  }
  const tagOf = (object: unknown) => Object.prototype.toString.call(object).slice(8, -1);
  if (value === null) return tagOf(original) === 'Date' ? 'an invalid Date' : undefined;
  if (Array.isArray(value)) return undefined;
  if (tagOf(value) !== 'Object') return `an instance of ${tagOf(value)}`;
  const prototype = Object.getPrototypeOf(value) as object | null;
  const isPlain = prototype === null || Object.getPrototypeOf(prototype) === null;
  return isPlain || Object.keys(value).length > 0 ? undefined : 'an instance of a class with no public field';
}

let hasSeenBuffer = false;

/** A Buffer has a toJSON, so it is stored, but not as its owner is likely to expect. The process warns once. */
function warnOfBuffer(path: string): void {
  if (hasSeenBuffer) return;
  hasSeenBuffer = true;
  if (AtomicNumber.named('atomic-cells/redis/buffer-warning').swap(1) === 1) return;
  process.emitWarning(
    `${path} is a Buffer. A RedisMap stores it as { type: 'Buffer', data: [...] }, at up to four times its size, ` +
      "and gives that object back. Store buffer.toString('base64') instead.",
    { code: 'ATOMIC_CELLS_REDIS' },
  );
}

/** As JSON.stringify, but it refuses to lose anything. */
export function serialize(root: unknown): string {
  const paths = new Map<unknown, string>();
  function check(this: Record<string, unknown>, key: string, value: unknown): unknown {
    const parent = paths.get(this);
    const isElement = Array.isArray(this);
    const original = this[key];
    const loss = lossOf(value, original, parent !== undefined && !isElement);
    if (loss === undefined && typeof value !== 'object') return value;
    const path = parent === undefined ? 'value' : isElement ? `${parent}[${key}]` : `${parent}.${key}`;
    if (loss !== undefined) {
      throw new CellError(
        'ERR_CELL_UNSHAREABLE',
        `${path} is ${loss}, which JSON cannot hold. Use objects, arrays, strings, finite numbers, booleans and null.`,
      );
    }
    if (Buffer.isBuffer(original)) warnOfBuffer(path);
    paths.set(value, path);
    return value;
  }
  try {
    return JSON.stringify(root, check);
  } catch (cause) {
    if (cause instanceof CellError) throw cause;
    const reason = cause instanceof Error ? cause.message : String(cause);
    throw new CellError('ERR_CELL_UNSHAREABLE', `value cannot be written as JSON: ${reason}`, { cause });
  }
}

/** JSON.parse's own error is not passed on, since it quotes the text, which may hold a password. */
export function parse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    const position = / at position \d+$| at position \d+ \(line \d+ column \d+\)$/.exec(
      (error as Error).message,
    );
    // eslint-disable-next-line preserve-caught-error
    throw new Error(`its value is not JSON${position?.[0] ?? ''}`);
  }
}

/** Freezes a parsed value to any depth, as the values that come from a cell are. */
export function freeze(root: unknown): unknown {
  const pending = [root];
  while (pending.length > 0) {
    const value = pending.pop();
    if (typeof value !== 'object' || value === null) continue;
    for (const child of Object.values(Object.freeze(value))) pending.push(child);
  }
  return root;
}
