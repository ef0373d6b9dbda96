// How much memory encoding and decoding take.
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { buffersFor } from './codec.mjs';

/**
 * Measures in a process where nothing else changes the heap's size. The test runner's garbage, flushed
 * bytecode and V8's background threads can together move it by more than the margin of these tests.
 */
function heapBytesOfEach(count, value) {
  const flags = ['--expose-gc', '--no-flush-bytecode', '--single-threaded'];
  const program = fileURLToPath(new URL('heap-bytes.mjs', import.meta.url));
  return JSON.parse(
    execFileSync(process.execPath, [...flags, program, String(count), JSON.stringify(value)]),
  );
}

const keyed = (count, keyOf) => Object.fromEntries(Array.from({ length: count }, (_, n) => [keyOf(n), n]));

// Each count makes about 20 MB of copies. V8 frees up to 200 KB of older objects during
// a measurement, which must be small beside that.
test.each([
  ['status codes', 100_000, { 200: 9, 404: 1, 500: 2 }],
  ['one small index', 250_000, { 1: true }],
  ['indices and names', 120_000, { 7: 1, 900: 2, total: 3, errors: 4 }],
  ['dates', 170_000, keyed(12, (n) => `2030-${n + 1}`)],
  ['consecutive IDs', 2500, keyed(1000, (n) => n + 1)],
  ['scattered IDs', 1700, keyed(200, (n) => n * 500)],
])('an object keyed by %s is no larger than JSON.parse makes it', (_keys, count, value) => {
  const { parsed, frozen, mutable } = heapBytesOfEach(count, value);
  // The tenth is for compiled code, which is on the heap too.
  expect(frozen).toBeLessThan(1.1 * parsed);
  expect(mutable).toBeLessThan(1.1 * parsed);
});

// Doubling the buffer for the first value would pass the 1 MiB that the encoder keeps.
test.each([
  ['a long string', 'attachedBytes', (size) => 'x'.repeat(size)],
  ['a Buffer', 'attachedBytes', (size) => Buffer.alloc(size)],
  ['many short strings', 'bytes', (size) => Array(size / 1000).fill('x'.repeat(1000))],
])('%s of under 1 MiB is encoded in a buffer that is reused', (_value, buffer, make) => {
  buffersFor(make(600_000));
  const [first, second] = [1, 2].map(() => buffersFor(make(1_000_000))[buffer]);
  expect(first.length).toBeGreaterThanOrEqual(1_000_000);
  expect(second === first).toBe(true);
});
