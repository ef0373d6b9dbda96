// How much memory encoding and decoding take.
import { expect, test } from 'vitest';
import { buffersFor, decode, encode } from './codec.mjs';

/** Every copy stays alive to the end, so that none is collected during a later measurement. */
const alive = [];

function heapBytesOfEach(count, make) {
  const used = () => (globalThis.gc(), process.memoryUsage().heapUsed);
  const copies = Array(count).fill(make());
  alive.push(copies);
  const before = used();
  for (let index = 0; index < count; index++) copies[index] = make();
  return (used() - before) / copies.length;
}

const keyed = (count, keyOf) => Object.fromEntries(Array.from({ length: count }, (_, n) => [keyOf(n), n]));

test.each([
  ['status codes', 20_000, { 200: 9, 404: 1, 500: 2 }],
  ['one small index', 50_000, { 1: true }],
  ['indices and names', 20_000, { 7: 1, 900: 2, total: 3, errors: 4 }],
  ['dates', 20_000, keyed(12, (n) => `2030-${n + 1}`)],
  ['consecutive IDs', 1000, keyed(1000, (n) => n + 1)],
  ['scattered IDs', 500, keyed(200, (n) => n * 500)],
])('an object keyed by %s is no larger than JSON.parse makes it', (_keys, count, value) => {
  const [encoded, json] = [encode(value), JSON.stringify(value)];
  const allowed = heapBytesOfEach(count, () => JSON.parse(json));
  // The tenth is for compiled code, which is on the heap too.
  expect(heapBytesOfEach(count, () => decode(encoded, true))).toBeLessThan(1.1 * allowed);
  expect(heapBytesOfEach(count, () => decode(encoded, false))).toBeLessThan(1.1 * allowed);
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
