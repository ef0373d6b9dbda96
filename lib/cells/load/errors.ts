// Carries the error of a fetch's load to the callers that wait for it on other threads. An error object
// cannot cross threads, and the value codec keeps too little of one: callers branch on `code` and `status`.
//
// A job that was set aside keeps such a description, and save() writes it to its file. So every later release must
// read today's descriptions, and the order of CLASSES is fixed: see docs/file-format.md.
import { inspect, types } from 'node:util';
import { CellError } from '../../runtime/errors';
import { stage, unstage } from '../../transport/transport';

/** What was thrown, as a value that can be stored. */
type Description = { readonly value: unknown } | ErrorDescription;

interface ErrorDescription {
  /** The index of the error's class in CLASSES. */
  readonly type: number;
  /** Name, value and whether it is enumerable. */
  readonly properties: [string, unknown, boolean][];
  readonly cause: Description | undefined;
  /** The `errors` of an AggregateError. */
  readonly errors: Description[] | undefined;
}

/**
 * The classes that survive. A rebuilt error has the first class in this list that the original is an instance
 * of.
 */
const CLASSES = [
  CellError,
  AggregateError,
  TypeError,
  RangeError,
  SyntaxError,
  ReferenceError,
  URIError,
  EvalError,
  Error,
];

/** The most errors that one description holds, so a cycle of causes is cut off. */
const MAX_ERRORS = 32;

/** Read through getters too, since a DOMException or a subclass may keep these on its prototype. */
const STANDARD_PROPERTIES = ['name', 'message', 'stack', 'code'];

function isPrimitive(value: unknown): boolean {
  return value === null || !['object', 'function', 'symbol'].includes(typeof value);
}

function propertyOf(error: object, name: string): unknown {
  try {
    return (error as Record<string, unknown>)[name];
  } catch {
    return undefined;
  }
}

/** The value itself if it can be stored, and otherwise the text that console.log would show. */
function storable(value: unknown): unknown {
  try {
    stage(value);
    unstage();
    return value;
  } catch {
    return inspect(value);
  }
}

/** Turns what a loader threw into a value that can be stored. This runs the getters of `thrown`. */
export function describeError(thrown: unknown, budget = { left: MAX_ERRORS }): Description {
  if (!types.isNativeError(thrown) && !(thrown instanceof Error)) return { value: storable(thrown) };
  const properties: ErrorDescription['properties'] = [];
  for (const name of new Set([...STANDARD_PROPERTIES, ...Object.getOwnPropertyNames(thrown)])) {
    const value = propertyOf(thrown, name);
    if (name === 'cause' || !isPrimitive(value) || (value === undefined && !Object.hasOwn(thrown, name)))
      continue;
    properties.push([name, value, Object.prototype.propertyIsEnumerable.call(thrown, name)]);
  }
  const nested = (inner: unknown) => (--budget.left > 0 ? [describeError(inner, budget)] : []);
  const errors = thrown instanceof AggregateError ? propertyOf(thrown, 'errors') : undefined;
  return {
    type: CLASSES.findIndex((Class) => thrown instanceof Class),
    properties,
    cause: 'cause' in thrown ? nested(propertyOf(thrown, 'cause')).at(0) : undefined,
    errors: Array.isArray(errors) ? errors.flatMap(nested) : undefined,
  };
}

/** A new error from what describeError() gave. */
export function rebuildError(from: unknown): unknown {
  const description = from as Description;
  if ('value' in description) return description.value;
  const { type, properties, cause, errors } = description;
  const error = Reflect.construct<[], Error>(Error, [], CLASSES.at(type) ?? Error);
  const define = (name: string, value: unknown, enumerable = false) =>
    Object.defineProperty(error, name, { value, enumerable, writable: true, configurable: true });
  for (const [name, value, enumerable] of properties) define(name, value, enumerable);
  if (cause !== undefined) define('cause', rebuildError(cause));
  if (errors !== undefined) define('errors', errors.map(rebuildError));
  return error;
}
