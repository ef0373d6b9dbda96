// Helpers for the buffers that the codec fills.
import { Buffer } from 'node:buffer';
import { outOfMemory } from './failures';
import { Limit } from './format';

/** A buffer of up to this many bytes is kept for the next value. */
export const RETAINED_CAPACITY = 1024 * 1024;

const WIDE_CHARACTER = /[\u0100-\uffff]/;

/**
 * Whether `text` has a character outside Latin-1. The test also makes V8 flatten the text, so that its pieces
 * die in the young generation.
 */
export function isWide(text: string): boolean {
  const wide = WIDE_CHARACTER.test(text);
  // RegExp.input keeps the last string that matched alive, however long it is. Replace it with a short one.
  if (wide) WIDE_CHARACTER.test('\u0100');
  return wide;
}

/** Stops at RETAINED_CAPACITY if `needed` fits in it. A larger buffer is not kept, so the next value would allocate. */
export function grownCapacity(capacity: number, needed: number): number {
  const most = needed <= RETAINED_CAPACITY ? RETAINED_CAPACITY : Limit.Bytes;
  return Math.min(Math.max(capacity * 2, needed + (needed >>> 4)), most);
}

export function allocate(size: number): Buffer {
  try {
    return Buffer.allocUnsafeSlow(size);
  } catch (cause) {
    throw outOfMemory(size, cause);
  }
}
