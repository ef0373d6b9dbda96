// The buffers into which a value's binary attachments are copied.
//
// A call such as take() or update() changes its cell before the value is decoded. If a large buffer could not be
// allocated then, the call would throw although it had taken effect. So the addon first answers NoRoom and lists
// the sizes (see Call::reserve_copy), the buffers are allocated here, and the call is repeated.
import { Buffer } from 'node:buffer';
import { registers } from '../runtime/addon';
import { Register } from '../runtime/protocol';
import { allocate } from '../values/buffers';
import { outOfMemory } from '../values/failures';

/** Register.ReservedBinary holds the addon's hash of these buffers' sizes, or 0 if there are none. */
let reserved: Uint8Array[] | undefined;

/** Under Jest, a Buffer's ArrayBuffer is of another realm, and would fail the program's `instanceof`. */
const BUFFERS_ARE_OF_THIS_REALM = Buffer.alloc(0).buffer instanceof ArrayBuffer;

/** A view of the whole of a new ArrayBuffer. If possible it is not zeroed, which costs half as much as a copy. */
export function allocateBinary(size: number): Uint8Array {
  if (BUFFERS_ARE_OF_THIS_REALM) return allocate(size);
  try {
    return new Uint8Array(size);
  } catch (cause) {
    throw outOfMemory(size, cause);
  }
}

/** Allocates the buffers that the last call has asked for. `sizes` is a view of its receive buffer. */
export function reserveBinary(sizes: DataView): void {
  const [length, hash] = [registers[Register.OutLinks], registers[Register.OutSerial]];
  takeReserved();
  reserved = Array.from({ length }, (_, index) => allocateBinary(sizes.getFloat64(8 * index, true)));
  registers[Register.ReservedBinary] = hash;
}

/**
 * The reserved buffers, in the order of the attachments. They may be left over from a call that delivered
 * nothing.
 */
export function takeReserved(): Uint8Array[] | undefined {
  const buffers = reserved;
  reserved = undefined;
  registers[Register.ReservedBinary] = 0;
  return buffers;
}
