// What format-1.txt holds. Add nothing to it, and change nothing: that file is never written again.
import { Arc, SharedBytes } from 'atomic-cells';

/** The date at which the file was written. */
export const SAVED_AT = Date.UTC(2030, 0, 1);
export const HOUR = 3_600_000;

/** A stack names the folders of a machine. */
const withStack = (error) =>
  Object.defineProperty(error, 'stack', { value: 'the stack', configurable: true });

/** A value of each type, and of each form that a type has in an encoding. */
export function plainValues() {
  const cycle = { name: 'cycle' };
  cycle.self = cycle;
  const buffer = Uint8Array.from({ length: 16 }, (_, at) => at).buffer;
  const views = [Uint8Array, DataView, Int8Array, Uint8ClampedArray, Int16Array, Uint16Array, Int32Array];
  views.push(Uint32Array, Float32Array, Float64Array, BigInt64Array, BigUint64Array);
  const errors = [Error, EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError];
  const resizable = new ArrayBuffer(4, { maxByteLength: 32 });
  return {
    number: 1.5,
    primitives: [undefined, null, false, true, 7, 300, -70_000, 0.1, -0, NaN, Infinity],
    bigInts: [5n, -5n, 2n ** 80n, -(2n ** 80n)],
    strings: ['', 'short', 'é and more than eight', 'x'.repeat(200)],
    wideString: 'snow ☃, a face 😀, half of one \ud83d',
    longString: 'long '.repeat(820),
    longWideString: ['☃'.repeat(4097)],
    shapes: [{ id: 1, ключ: 2 }, { id: 3, ключ: 4 }, {}],
    dictionary: { 404: 'not found', other: 1 },
    sparse: Object.assign([1, , 3], { name: 'sparse' }),
    cycle,
    collections: [new Map([[{ key: 1 }, 'value']]), new Set([1, 'two'])],
    date: new Date(SAVED_AT),
    regExp: /a.c/giu,
    boxed: [Object(1), Object('text'), Object(true), Object(2n)],
    errors: errors.map((Class) => withStack(new Class(Class.name))),
    errorWithCause: withStack(new Error('outer', { cause: { code: 7 } })),
    domException: withStack(new DOMException('stopped', 'AbortError')),
    arrayBuffer: buffer,
    buffer: Buffer.alloc(3, 'abc'),
    views: views.map((View) => new View(buffer, 8)),
    resizable: [resizable, new Uint16Array(resizable)],
    longBuffer: Buffer.alloc(4097, 'binary'),
  };
}

/** Values that cannot be compared with their originals, so format.test.mjs says what each must be. */
export function otherValues() {
  const bytes = SharedBytes.from(Buffer.from('shared'));
  const arc = new Arc({ bytes });
  return {
    handles: { arc, bytes, number: new Arc(2), nothing: new Arc(undefined) },
    sameHandles: [arc],
    gap: {
      get first() {
        return delete this.second;
      },
      second: 2,
    },
    // 1.5, as a Float16Array. Node 24 has that class.
    float16: globalThis.Float16Array?.of(1.5),
  };
}

export const KEYS = ['', 'café', '☃', 0, 1.5, NaN, -Infinity];

export const SESSION = { cookie: { originalMaxAge: HOUR, expires: '2030-01-01T01:00:00.000Z' }, user: 'ada' };
export const LONG_SESSION_ID = 's'.repeat(201);

export const REQUEST = {
  origin: 'https://api.example',
  path: '/a',
  method: 'GET',
  headers: { accept: 'text/html' },
};
export const RESPONSE = {
  statusCode: 200,
  statusMessage: 'OK',
  headers: { 'content-type': 'text/html' },
  vary: { accept: 'text/html' },
  cachedAt: SAVED_AT,
  staleAt: SAVED_AT + HOUR,
  deleteAt: SAVED_AT + 2 * HOUR,
};
