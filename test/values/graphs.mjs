// Generates graphs of objects, and describes a graph so that two can be compared.
import { types } from 'node:util';
import fc from 'fast-check';

/** Lists every object of a graph once, with numbers for edges: equal lists mean equal contents and sharing. */
export function describeGraph(root) {
  const objects = [];
  const edge = (value) => {
    if (Object(value) !== value) return value;
    if (!objects.includes(value)) objects.push(value);
    return { object: objects.indexOf(value) };
  };
  const lines = [edge(root)];
  for (const object of objects) {
    const keys = ArrayBuffer.isView(object) ? [] : Object.keys(object);
    lines.push({
      prototype: Object.getPrototypeOf(object),
      slots: slotsOf(object).map(edge),
      properties: keys.map((key) => [key, edge(object[key])]),
    });
  }
  return lines;
}

function slotsOf(object) {
  if (Array.isArray(object)) return [object.length];
  if (types.isMap(object) || types.isSet(object)) return [...object.entries()].flat();
  if (types.isDate(object) || types.isBoxedPrimitive(object)) return [object.valueOf()];
  if (types.isRegExp(object)) return [object.source, object.flags, object.lastIndex];
  if (ArrayBuffer.isView(object)) return [object.buffer, object.byteOffset, object.byteLength];
  if (types.isArrayBuffer(object)) return [object.resizable, object.maxByteLength, ...new Uint8Array(object)];
  if (!types.isNativeError(object)) return [];
  return ['message', 'cause']
    .flatMap((key) => [Object.hasOwn(object, key), object[key]])
    .concat(object.stack);
}

const codeUnits = fc.array(fc.nat(0xffff)).map((units) => String.fromCharCode(...units));
const text = fc.oneof(
  fc.string(),
  fc.string({ unit: 'binary' }),
  codeUnits,
  fc.tuple(fc.constantFrom('a', 'é', '\ud800'), fc.nat(5000)).map(([unit, count]) => unit.repeat(count)),
);
const key = fc.oneof(
  fc.constantFrom(
    'a',
    'b',
    'c',
    '',
    '__proto__',
    'constructor',
    'toString',
    '0',
    '7',
    '4294967294',
    '4294967295',
  ),
  text.filter((each) => each !== 'length'),
);
const primitive = fc.oneof(
  fc.constantFrom(undefined, null, true, false, -0, NaN, 127, 128, 2 ** 30, 2 ** 32),
  fc.integer(),
  fc.double(),
  fc.bigInt(),
  text,
);

const VIEWS = [Uint8Array, Int16Array, Float64Array, BigInt64Array, DataView];
const ERRORS = [Error, TypeError, RangeError, URIError, class Custom extends SyntaxError {}];

function put(object, name, value) {
  Object.defineProperty(object, name, { value, enumerable: true, writable: true, configurable: true });
}

/** Each makes an object from a primitive, a small number and the objects made before it. */
const MAKERS = {
  object: () => ({}),
  bare: () => Object.create(null),
  instance: () => new (class Point {})(),
  list: () => [],
  longList: (value, n) => Array(60 + n).fill(value),
  keyedArray: (_, n) => Array(n),
  wide: (value, n) => Object.fromEntries(Array.from({ length: n * 12 }, (_, i) => [`k${i}`, value])),
  map: () => new Map(),
  set: () => new Set(),
  date: (value) => new Date(typeof value === 'number' ? value : 0),
  regExp: (_, n) => new RegExp(['a/b', '\n', '', '€+'][n % 4], ['', 'gi', 'dsu', 'my', 'v'][n % 5]),
  boxed: (value) => Object(value),
  error: (value, n) => new ERRORS[n % ERRORS.length](value, n % 2 ? { cause: value } : {}),
  buffer: (_, n) => Uint8Array.from({ length: 16 + n }, (_, i) => i * n).buffer,
  resizable: (_, n) => new ArrayBuffer(16, { maxByteLength: 16 + n }),
  view: (_, n, earlier) =>
    new VIEWS[n % VIEWS.length](earlier.findLast(types.isArrayBuffer) ?? new ArrayBuffer(16), 8 * (n % 2), 1),
};

/**
 * structuredClone turns an error's name and message into strings. With an object there, that may throw, or
 * spend many minutes joining a sparse array, which leaves no result to compare with.
 */
function canHave(kind, name, end) {
  if (kind === 'error' && ['name', 'message'].includes(name)) return 'value' in end;
  return !['view', 'boxed'].includes(kind);
}

function build([nodes, edges]) {
  const objects = [];
  for (const [kind, value, n] of nodes) objects.push(MAKERS[kind](value, n, objects));
  const resolve = (end) => ('node' in end ? objects[end.node % objects.length] : end.value);
  for (const [from, name, first, second] of edges) {
    const [kind] = nodes[from % nodes.length];
    const object = objects[from % nodes.length];
    if (kind === 'map') object.set(resolve(first), resolve(second));
    else if (kind === 'set') object.add(resolve(first));
    else if (kind === 'list') object.push(resolve(first));
    else if (canHave(kind, name, first)) put(object, name, resolve(first));
  }
  return objects;
}

const end = fc.oneof(fc.record({ node: fc.nat() }), fc.record({ value: primitive }));
const node = fc.tuple(fc.constantFrom(...Object.keys(MAKERS)), primitive, fc.nat(15));

/** Values of every kind, with shared references and cycles. */
export const values = fc.oneof(
  { weight: 1, arbitrary: primitive },
  { weight: 2, arbitrary: fc.jsonValue() },
  {
    weight: 8,
    arbitrary: fc
      .tuple(
        fc.array(node, { minLength: 1, maxLength: 32, size: 'max' }),
        fc.array(fc.tuple(fc.nat(), key, end, end), { maxLength: 40, size: 'max' }),
      )
      .map(build),
  },
);
