// Views of the native 64-bit words that hold each AtomicArc's version. A view covers thousands of
// cells, so opening a cell makes none.
import { addon, registers } from './addon';
import { Register, WORDS_PER_CHUNK } from './protocol';

/** Stands in until a handle has a word. It holds zeros. */
export const NO_WORDS: Int32Array = new Int32Array(new ArrayBuffer(8));

const LOW = new Int32Array(new BigInt64Array([1n]).buffer).indexOf(1);

const chunks: (Int32Array | undefined)[] = [];

export function wordsOf(word: number): Int32Array {
  return (chunks[Math.floor(word / WORDS_PER_CHUNK)] ??= view(word));
}

function view(word: number): Int32Array {
  registers[Register.First] = word;
  return new Int32Array(addon.versionWords());
}

/** Where the word's low half is in its view. The high half is at that index ^ 1. */
export function lowIndexOf(word: number): number {
  return ((word & (WORDS_PER_CHUNK - 1)) << 1) | LOW;
}

export function lowHalf(version: number): number {
  return version | 0;
}

export function highHalf(version: number): number {
  return (version / 2 ** 32) | 0;
}
