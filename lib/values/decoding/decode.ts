// Turns an encoding into a value. See ../format.ts.
import type { Embedder } from '../embedder';
import { corrupt } from '../failures';
import { ERROR_TYPES, Flag, FLAGS_OFFSET, Limit, type Link, startsWithDigit, Tag } from '../format';
import { define } from '../intrinsics';
import { makeView, readArrayBuffer, readSmallView } from './binary';
import type { Source } from './builders';
import { freezeDate, freezeMap, freezeSet } from './freeze';
import { guessShape, type Layout, readShape } from './layouts';
import { emptyArray, presizedObject } from './presize';
import { type Input, Reader } from './reader';

type Properties = Record<string, unknown>;

/**
 * Makes an error that has captured no stack frames. V8 keeps each frame's function and `this` for as long as the
 * error lives, even after `stack` is deleted. So a cached error would keep its first reader's objects alive.
 */
function withoutFrames(make: () => Error): Error {
  const limit = Error.stackTraceLimit;
  // Unlike an assignment, this does not throw if the program has frozen Error.
  const isLowered = Reflect.set(Error, 'stackTraceLimit', 0);
  try {
    return make();
  } finally {
    if (isLowered) Error.stackTraceLimit = limit;
  }
}

/** Builds a value in one pass. Each object is numbered before its contents are read, and frozen after. */
class Decoder implements Source {
  // Declared, not defined: a decoder is made for each value, and field definitions would double that cost.
  declare private readonly reader: Reader;
  declare private readonly frozen: boolean;
  declare private readonly embedder: Embedder;
  declare private readonly objects: (object | undefined)[] | undefined;
  declare private readonly layouts: Layout[] | undefined;
  /** How many more items the encoding can hold, at a byte each. It stops a corrupt count from allocating much. */
  declare private budget: number;

  constructor(reader: Reader, frozen: boolean, embedder: Embedder) {
    this.reader = reader;
    this.frozen = frozen;
    this.embedder = embedder;
    this.objects = reader.flags & Flag.References ? [] : undefined;
    this.layouts = reader.flags & Flag.KnownShapes ? [] : undefined;
    this.budget = reader.size;
  }

  value(depth: number): unknown {
    return this.tagged(this.reader.byte(), depth);
  }

  tagged(tag: Tag, depth: number): unknown {
    const { reader } = this;
    if (tag >= Tag.Inline) {
      if (tag < Tag.Small) return reader.inline(tag - Tag.Inline);
      return tag < Tag.Text ? tag - Tag.Small : reader.characters(tag - Tag.Text);
    }
    switch (tag) {
      case Tag.Undefined:
        return undefined;
      case Tag.Null:
        return null;
      case Tag.False:
        return false;
      case Tag.True:
        return true;
      case Tag.Uint16:
        return reader.uint16();
      case Tag.Int32:
        return reader.int32();
      case Tag.Double:
        return reader.double();
      case Tag.NewShape:
        return this.newShape(depth);
      case Tag.KnownShape:
        return this.record(present(this.layouts?.[reader.uint()]), inside(depth));
      case Tag.Array:
        return this.array(depth);
      default:
        return this.uncommon(tag, depth);
    }
  }

  private uncommon(tag: Tag, depth: number): unknown {
    const { reader } = this;
    switch (tag) {
      case Tag.String:
        return reader.characters(reader.uint());
      case Tag.AttachedString:
        return reader.attachedString();
      case Tag.ShortBigInt:
        return reader.byte() ? -reader.uint64() : reader.uint64();
      case Tag.BigInt:
        return reader.byte() ? -BigInt(`0x${reader.string()}`) : BigInt(`0x${reader.string()}`);
      case Tag.Reference:
        return present(this.objects?.[reader.uint()]);
      case Tag.Dictionary:
        return this.dictionary(inside(depth));
      case Tag.KeyedArray:
        return this.keyedArray(inside(depth));
      case Tag.Map:
        return this.map(inside(depth));
      case Tag.Set:
        return this.set(inside(depth));
      case Tag.Error:
        return this.error(inside(depth));
      case Tag.DOMException: {
        const name = reader.string();
        const message = reader.string();
        const exception = this.add(withoutFrames(() => new DOMException(message, name)));
        return this.seal(this.withStack(exception));
      }
      case Tag.Date: {
        const date = this.add(new Date(reader.double()));
        if (this.frozen) freezeDate(date);
        return date;
      }
      case Tag.RegExp:
        return this.add(new RegExp(reader.string(), reader.string()));
      case Tag.Boxed:
        return this.seal(this.add(Object(this.primitive()) as object));
      case Tag.ArrayBuffer:
        return this.add(readArrayBuffer(reader));
      case Tag.ResizableArrayBuffer:
        return this.add(readArrayBuffer(reader, reader.double()));
      case Tag.View:
        return this.view();
      case Tag.AttachedArrayBuffer:
      case Tag.Link:
        return this.add(reader.linkedObject());
      case Tag.Word:
        return this.add(this.embedder.revive(reader.double()));
      default:
        throw corrupt();
    }
  }

  newShape(depth: number): object {
    const { reader } = this;
    if ((reader.flags & (Flag.KnownShapes | Flag.Gaps)) === 0) {
      const object = guessShape(reader)?.build?.(this, reader, this.objects, inside(depth), true);
      if (object !== undefined) return this.seal(object);
    }
    const layout = readShape(reader);
    this.layouts?.push(layout);
    return this.record(layout, inside(depth));
  }

  private record(layout: Layout, depth: number): object {
    const build = this.reader.flags & Flag.Gaps ? undefined : (layout.build ?? layout.countUse());
    return this.seal(build?.(this, this.reader, this.objects, depth, false) ?? this.assemble(layout, depth));
  }

  private assemble({ keys, shadows }: Layout, depth: number): object {
    const object = this.add<Properties>({});
    for (let i = 0; i < keys.length; i++) {
      if (this.skipAbsent()) continue;
      const value = this.value(depth);
      if (shadows) define(object, keys[i], value, true);
      else object[keys[i]] = value;
    }
    return object;
  }

  private dictionary(depth: number): object {
    const keys = this.keys();
    if (keys.length <= Limit.ShapeKeys || startsWithDigit(keys[0])) {
      return this.seal(this.withProperties(this.add(presizedObject(keys)), keys, depth));
    }
    // While the object has no prototype, no key can meet a setter, and V8 makes it a hash table from the start.
    const object = this.add(Object.create(null) as Properties);
    for (const key of keys) if (!this.skipAbsent()) object[key] = this.value(depth);
    return this.seal(Object.setPrototypeOf(object, Object.prototype) as object);
  }

  private keys(): string[] {
    const keys: string[] = [];
    for (let count = this.count(); count > 0; count--) keys.push(this.reader.string());
    return keys;
  }

  array(outer: number): object {
    const depth = inside(outer);
    const length = this.count();
    const array = this.add(emptyArray(length, length));
    const { reader } = this;
    for (let i = 0; i < length; i++) {
      const tag: Tag = reader.byte();
      if (tag === Tag.Double) array[i] = reader.double();
      else if (tag !== Tag.Absent || (reader.flags & Flag.Gaps) === 0) array[i] = this.tagged(tag, depth);
    }
    return this.seal(array);
  }

  private keyedArray(depth: number): object {
    const length = this.reader.uint();
    const keys = this.keys();
    if (keys.includes('length')) throw corrupt();
    return this.seal(this.withProperties(this.add(emptyArray(length, keys.length)), keys, depth));
  }

  private withProperties(object: object, keys: readonly string[], depth: number): object {
    for (const key of keys) {
      if (this.skipAbsent()) {
        Reflect.deleteProperty(object, key);
        continue;
      }
      const value = this.value(depth);
      // An assignment to an inherited key could meet a setter, or a frozen property.
      if (Object.hasOwn(object, key) || !(key in object)) (object as Properties)[key] = value;
      else define(object, key, value, true);
    }
    return object;
  }

  private map(depth: number): object {
    const map = this.add(new Map());
    for (let count = this.count(); count > 0; count--) map.set(this.value(depth), this.value(depth));
    if (this.frozen) freezeMap(map);
    return map;
  }

  private set(depth: number): object {
    const set = this.add(new Set());
    for (let count = this.count(); count > 0; count--) set.add(this.value(depth));
    if (this.frozen) freezeSet(set);
    return set;
  }

  private error(depth: number): object {
    const Type = present(ERROR_TYPES[this.reader.byte()]);
    const error = this.withStack(this.add(withoutFrames(() => new Type())));
    for (const key of ['message', 'cause']) {
      if (!this.skipAbsent()) define(error, key, this.value(depth), false);
    }
    return this.seal(error);
  }

  /** The engine's own `stack` is an accessor, which freezing would leave writable. */
  private withStack(error: Error): Error {
    delete error.stack;
    define(error, 'stack', this.primitive(), false);
    return error;
  }

  private view(): object {
    const { reader, objects } = this;
    const number = objects === undefined ? 0 : objects.push(undefined) - 1;
    const type = reader.byte();
    const offset = reader.uint();
    const extent = reader.uint();
    const tag = reader.byte();
    if ((tag < Tag.ArrayBuffer || tag > Tag.ResizableArrayBuffer) && tag !== Tag.Reference) throw corrupt();
    const isAlone = objects === undefined && tag === Tag.ArrayBuffer && offset === 0;
    const view =
      (isAlone ? readSmallView(reader, type, extent - 1) : undefined) ??
      makeView(type, this.uncommon(tag, 0), offset, extent);
    if (objects !== undefined) objects[number] = view;
    return view;
  }

  private primitive(): unknown {
    const tag: Tag = this.reader.peek();
    if (tag > Tag.BigInt && tag < Tag.Inline) throw corrupt();
    return this.value(0);
  }

  private skipAbsent(): boolean {
    const { reader } = this;
    if (reader.peek() !== Tag.Absent) return false;
    reader.position++;
    return true;
  }

  private count(): number {
    const count = this.reader.uint();
    if (count > this.budget) throw corrupt();
    this.budget -= count;
    return count;
  }

  private add<T extends object>(object: T): T {
    this.objects?.push(object);
    return object;
  }

  private seal(object: object): object {
    return this.frozen ? Object.freeze(object) : object;
  }
}

function inside(depth: number): number {
  if (depth >= Limit.Depth) throw corrupt();
  return depth + 1;
}

function present<T>(found: T | undefined): T {
  if (found === undefined) throw corrupt();
  return found;
}

/** Whether an encoded value holds something that freezing cannot protect: binary data or a RegExp. */
export function hasMutableParts({ bytes }: Input): boolean {
  return (bytes[FLAGS_OFFSET] & Flag.MutableParts) !== 0;
}

/**
 * The value in the first `size` bytes of `input`, sharing no memory with them. `links[i]` stands for the encoder's `links[i]`.
 * If `frozen`, it is deeply read-only, apart from binary data, RegExps, links and revived objects.
 */
export function decode(
  input: Input,
  size: number,
  links: readonly Link[],
  frozen: boolean,
  embedder: Embedder,
): unknown {
  const reader = new Reader(input, size, links);
  const decoder = new Decoder(reader, frozen, embedder);
  const tag: Tag = reader.byte();
  return tag === Tag.NewShape ? decoder.newShape(0) : decoder.tagged(tag, 0);
}
