// Decodes ArrayBuffers and the views on them.
import { Buffer } from 'node:buffer';
import { types } from 'node:util';
import { corrupt, outOfMemory, unknownView } from '../failures';
import { VIEW_CONSTRUCTORS, VIEW_TYPES, type ViewConstructor, ViewType } from '../format';
import { resize } from '../intrinsics';
import type { Reader } from './reader';

/** V8 keeps a typed array of up to this many bytes in its heap, and makes the ArrayBuffer only on demand. */
const IN_HEAP = 64;

const ResizableArrayBuffer = ArrayBuffer as new (
  size: number,
  options: { maxByteLength: number },
) => ArrayBuffer;

export function readArrayBuffer(reader: Reader, maxByteLength?: number): ArrayBuffer {
  const size = reader.uint();
  const start = reader.skip(size);
  let buffer: ArrayBuffer;
  try {
    buffer =
      maxByteLength === undefined ? new ArrayBuffer(size) : new ResizableArrayBuffer(size, { maxByteLength });
  } catch (cause) {
    throw outOfMemory(maxByteLength ?? size, cause);
  }
  copyOut(reader, start, size, new Uint8Array(buffer));
  return buffer;
}

function copyOut({ bytes, view }: Reader, start: number, size: number, target: Uint8Array): void {
  if (size > IN_HEAP) target.set(new Uint8Array(view.buffer, view.byteOffset + start, size));
  else for (let i = 0; i < size; i++) target[i] = bytes[start + i];
}

/**
 * A fast path for a small Buffer or Uint8Array that covers its whole ArrayBuffer. It reads the ArrayBuffer's
 * operands straight into the view, because making the ArrayBuffer would cost more than all the rest. For any
 * other view, it reads nothing and returns `undefined`.
 */
export function readSmallView(reader: Reader, type: ViewType, length: number): Uint8Array | undefined {
  if (type > ViewType.Uint8Array || length > IN_HEAP || reader.peek() !== length) return undefined;
  const start = reader.skip(1 + length) + 1;
  const view = type === ViewType.Buffer ? Buffer.alloc(length) : new Uint8Array(length);
  copyOut(reader, start, length, view);
  return view;
}

export function makeView(type: ViewType, buffer: unknown, offset: number, extent: number): object {
  const View = VIEW_CONSTRUCTORS[type];
  if (View === undefined && type < VIEW_TYPES.length) throw unknownView(VIEW_TYPES[type]);
  if (View === undefined || !types.isArrayBuffer(buffer)) throw corrupt();
  if (extent !== 0) {
    return type === ViewType.Buffer
      ? Buffer.from(buffer, offset, extent - 1)
      : new View(buffer, offset, extent - 1);
  }
  const view = trackingView(View, buffer, offset);
  return type === ViewType.Buffer ? (Object.setPrototypeOf(view, Buffer.prototype) as Buffer) : view;
}

/**
 * A view that follows the length of a resizable buffer. Older engines make one only if the buffer holds a whole
 * number of elements, so the buffer is shortened for a moment if necessary.
 */
function trackingView(View: ViewConstructor, buffer: ArrayBuffer, offset: number): object {
  const size = buffer.byteLength;
  const whole = size - (size % (View.BYTES_PER_ELEMENT ?? 1));
  if (whole === size) return new View(buffer, offset);
  const tail = new Uint8Array(buffer, whole).slice();
  resize(buffer, whole);
  const view = new View(buffer, offset);
  resize(buffer, size);
  new Uint8Array(buffer).set(tail, whole);
  return view;
}
