// node --expose-gc heap-bytes.mjs COUNT JSON: prints the heap bytes that one copy of a value takes, when
// JSON.parse makes it and when the decoder does.
import { decode, encode } from './codec.mjs';

const [count, json] = [Number(process.argv[2]), process.argv[3]];
const encoded = encode(JSON.parse(json));

/** Every copy stays alive to the end, so that none is collected during a later measurement. */
const alive = [];

// The second collection frees what the first one released.
const used = () => (globalThis.gc(), globalThis.gc(), process.memoryUsage().heapUsed);

function heapBytesOfEach(make) {
  const copies = Array(count).fill(make());
  alive.push(copies);
  const before = used();
  for (let index = 0; index < count; index++) copies[index] = make();
  return (used() - before) / count;
}

const parsed = heapBytesOfEach(() => JSON.parse(json));
const frozen = heapBytesOfEach(() => decode(encoded, true));
const mutable = heapBytesOfEach(() => decode(encoded, false));
console.log(JSON.stringify({ parsed, frozen, mutable }));
