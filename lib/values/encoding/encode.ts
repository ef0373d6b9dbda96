// Turns a value into an encoding. See ../format.ts.
import { types } from 'node:util';
import type { Embedder, Embedding } from '../embedder';
import { mapStep, propertyStep, Refusal, tooDeep, within } from '../failures';
import { ERROR_TYPES, Flag, Limit, Tag } from '../format';
import { mapItems, regExpFlags, regExpSource, setItems } from '../intrinsics';
import { irregularKeys } from './arrays';
import { writeArrayBuffer, writeView } from './binary';
import {
  classify,
  classifyCommon,
  classifyKeyless,
  Kind,
  refusePrimitive,
  refuseProxy,
  unbox,
} from './classify';
import { inheritsToJson } from './prototypes';
import { Visited } from './visited';
import { type Sink, Shapes } from './shapes';
import { Writer } from './writer';

export interface Encoded {
  readonly bytes: Uint8Array;
  readonly size: number;
  /** The embedder's objects, and an Attachment for each attachment. */
  readonly links: readonly object[];
  /** The contents of the attachments, end to end. */
  readonly attachedBytes: Uint8Array;
  readonly attachedSize: number;
}

type Properties = Record<string, unknown>;

const { isProxy } = types;
const { hasOwnProperty } = Object.prototype;
const NO_LINKS: readonly object[] = [];

/** One walk over a value, depth first and in structuredClone's order. `depth` counts enclosing containers. */
class Encoder implements Sink {
  private readonly writer = new Writer();
  private readonly visited = new Visited();
  private readonly shapes = new Shapes();
  private embedder: Embedder | undefined;
  private flags = 0;

  run(value: unknown, embedder: Embedder): Encoded {
    this.embedder = embedder;
    this.value(value, 0);
    const { writer } = this;
    writer.finish(this.flags);
    const { bytes, size, links = NO_LINKS, attachments } = writer;
    return { bytes, size, links, attachedBytes: attachments.bytes, attachedSize: attachments.size };
  }

  reset(): void {
    this.writer.reset();
    this.visited.clear();
    this.flags = 0;
    this.shapes.reset();
  }

  value(value: unknown, depth: number): void {
    const { writer } = this;
    if (typeof value === 'string') {
      writer.string(value);
    } else if (typeof value === 'number') {
      writer.number(value);
    } else if (typeof value === 'object') {
      if (value === null) writer.byte(Tag.Null);
      else this.object(value, depth);
    } else if (typeof value === 'boolean') {
      writer.byte(value ? Tag.True : Tag.False);
    } else if (value === undefined) {
      writer.byte(Tag.Undefined);
    } else if (typeof value === 'bigint') {
      writer.bigInt(value);
    } else {
      throw refusePrimitive(value);
    }
  }

  gap(): void {
    this.flags |= Flag.Gaps;
    this.writer.byte(Tag.Absent);
  }

  object(object: object, depth: number): void {
    const number = this.visited.visit(object);
    if (number >= 0) {
      this.flags |= Flag.References;
      return this.writer.tagged(Tag.Reference, number);
    }

    if (isProxy(object)) throw refuseProxy();
    if (Array.isArray(object)) return this.array(object, inside(depth));
    if (ArrayBuffer.isView(object)) return this.builtIn(object, Kind.View, depth);
    const prototype = Object.getPrototypeOf(object) as object | null;
    let kind = Kind.Plain;
    if (prototype !== Object.prototype) {
      kind = classifyCommon(object, prototype);
      if (kind !== Kind.Plain) return this.builtIn(object, kind, depth);
      const embedding = this.embedder?.embed(object);
      if (embedding !== undefined) return this.embedded(object, embedding);
      kind = classify(object, prototype);
    }
    if (kind === Kind.Plain) {
      const keys = Object.keys(object);
      if (keys.length === 0) kind = classifyKeyless(object, prototype);
      if (kind === Kind.Plain) return this.record(object as Properties, keys, prototype, inside(depth));
    }
    this.builtIn(object, kind, depth);
  }

  private record(object: Properties, keys: readonly string[], prototype: object | null, depth: number): void {
    const { writer, shapes } = this;
    const shape = shapes.find(keys);
    if (shape === undefined) {
      writer.byte(Tag.Dictionary);
      return this.keysAndProperties(object, keys, depth);
    }
    if (shapes.write(writer, shape)) this.flags |= Flag.KnownShapes;
    const walk = prototype === Object.prototype ? (shape.walk ?? shape.countUse()) : undefined;
    if (walk === undefined) this.properties(object, keys, depth);
    else walk(this, writer, object, depth);
  }

  private keysAndProperties(object: Properties, keys: readonly string[], depth: number): void {
    this.writer.uint(keys.length);
    for (const key of keys) this.writer.string(key);
    this.properties(object, keys, depth);
  }

  private properties(object: Properties, keys: readonly string[], depth: number): void {
    let i = 0;
    try {
      for (; i < keys.length; i++) {
        const key = keys[i];
        if (hasOwnProperty.call(object, key)) this.value(object[key], depth);
        else this.gap();
      }
    } catch (thrown) {
      within(thrown, propertyStep(keys[i]));
      if (thrown instanceof Refusal && inheritsToJson(object)) thrown.stepsInInstance = thrown.steps.length;
      throw thrown;
    }
  }

  private array(array: readonly unknown[], depth: number): void {
    const { writer } = this;
    const { length } = array;
    const keys = irregularKeys(array);
    if (keys !== undefined) {
      writer.tagged(Tag.KeyedArray, length);
      return this.keysAndProperties(array as unknown as Properties, keys, depth);
    }
    writer.tagged(Tag.Array, length);
    let i = 0;
    try {
      for (; i < length; i++) {
        const element = array[i];
        if (typeof element === 'number') writer.number(element);
        else if (element !== undefined || i in array) this.value(element, depth);
        else this.gap();
      }
    } catch (thrown) {
      throw within(thrown, `[${i}]`);
    }
  }

  private collection(tag: Tag.Map | Tag.Set, items: readonly unknown[], depth: number): void {
    this.writer.tagged(tag, tag === Tag.Map ? items.length / 2 : items.length);
    let i = 0;
    try {
      for (; i < items.length; i++) this.value(items[i], depth);
    } catch (thrown) {
      throw within(thrown, tag === Tag.Map ? mapStep(items, i) : `.values()[${i}]`);
    }
  }

  private builtIn(object: object, kind: Exclude<Kind, Kind.Plain>, depth: number): void {
    const { writer } = this;
    switch (kind) {
      case Kind.Map:
        return this.collection(Tag.Map, mapItems(object), inside(depth));
      case Kind.Set:
        return this.collection(Tag.Set, setItems(object), inside(depth));
      case Kind.Error:
        return this.error(object as Error, inside(depth));
      case Kind.DOMException:
        writer.byte(Tag.DOMException);
        writer.string(`${(object as Error).name}`);
        writer.string(`${(object as Error).message}`);
        return this.stack(object as Error);
      case Kind.Date:
        return writer.double(Tag.Date, Date.prototype.getTime.call(object));
      case Kind.RegExp:
        this.flags |= Flag.MutableParts;
        writer.byte(Tag.RegExp);
        writer.string(regExpSource(object));
        return writer.string(regExpFlags(object));
      case Kind.Boxed:
        writer.byte(Tag.Boxed);
        return this.value(unbox(object), depth);
      case Kind.ArrayBuffer:
        this.flags |= Flag.MutableParts;
        return writeArrayBuffer(writer, object as ArrayBuffer);
      case Kind.View: {
        this.flags |= Flag.MutableParts;
        const buffer = writeView(writer, object, this.visited);
        if (buffer !== undefined) this.object(buffer, depth);
      }
    }
  }

  /** As in structuredClone, the name picks the type, and message and cause count only as own data properties. */
  private error(error: Error, depth: number): void {
    const { writer } = this;
    const message = Object.getOwnPropertyDescriptor(error, 'message');
    const cause = Object.getOwnPropertyDescriptor(error, 'cause');
    const name = `${error.name}`;
    const type = ERROR_TYPES.findIndex((each) => each.name === name);
    const text = message !== undefined && 'value' in message ? `${message.value}` : undefined;
    writer.tagged(Tag.Error, Math.max(type, 0));
    this.stack(error);
    if (text === undefined) writer.byte(Tag.Absent);
    else this.value(text, depth);
    if (cause === undefined || !('value' in cause)) return writer.byte(Tag.Absent);
    try {
      this.value(cause.value, depth);
    } catch (thrown) {
      throw within(thrown, '.cause');
    }
  }

  private stack({ stack }: Error): void {
    this.value(typeof stack === 'string' ? stack : undefined, 0);
  }

  private embedded(object: object, embedding: Embedding): void {
    if (embedding.as === 'refused') throw new Refusal(embedding.reason, embedding.code);
    if (embedding.as === 'link') return this.writer.link(Tag.Link, object);
    this.flags |= Flag.Words;
    this.writer.double(Tag.Word, embedding.word);
  }
}

function inside(depth: number): number {
  if (depth >= Limit.Depth) throw tooDeep();
  return depth + 1;
}

/** The reusable encoder. It is `undefined` while in use, so that a getter that encodes gets a new one. */
let idle: Encoder | undefined;

/** The result's buffers stay valid until the next encode() on this thread starts. Getters may re-enter. */
export function encode(value: unknown, embedder: Embedder): Encoded {
  const encoder = idle ?? new Encoder();
  idle = undefined;
  try {
    return encoder.run(value, embedder);
  } catch (thrown) {
    throw thrown instanceof Refusal ? thrown.toError() : thrown;
  } finally {
    encoder.reset();
    idle = encoder;
  }
}
