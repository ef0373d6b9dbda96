// The thread's cache of decoded values.
import { Arc, AtomicMap, stats } from 'atomic-cells';
import { afterEach, expect, test } from 'vitest';
import { collect, expectCollectedTo } from '../support/checks.mjs';

afterEach(() => expectCollectedTo());

const many = (count, make) => Array.from({ length: count }, (_, n) => make(n));

test('a cached primitive is read back as itself', () => {
  const values = ['text', '', null, true, false, 7n, ['boxed']];
  const map = AtomicMap.from(values.entries());
  for (let round = 0; round < 500; round++) {
    expect(values.map((_, key) => map.get(key))).toEqual(values);
    expect(values.map((_, key) => map.update(key, (same) => same))).toEqual(values);
  }
});

test("a snapshot that is alive keeps its identity while a map's values come and go", () => {
  const arcs = many(3000, (n) => new Arc({ n }));
  const snapshots = arcs.map((arc) => arc.value);
  const map = new AtomicMap();
  for (let n = 0; n < 100_000; n++) {
    map.set(0, { n }).get(0);
    if (n % 20 === 0) new Arc([n]).value;
  }
  globalThis.gc();
  expect(arcs.filter((arc, n) => arc.clone().value !== snapshots[n])).toEqual([]);
});

test('in a loop that never yields, collection alone frees the handles in snapshots', () => {
  const map = new AtomicMap();
  const store = (n) => {
    const arc = new Arc(n);
    map.set(0, { arc });
    arc.dispose();
  };
  const read = () => map.get(0).arc;
  store(-1);
  const kept = read();
  for (let n = 0; n < 1000; n++) {
    store(n);
    expect(read().value).toBe(n);
  }
  map.dispose();
  globalThis.gc();
  expect([stats().values, kept.value]).toEqual([1, -1]);
});

test('a handle in a snapshot lasts while one of its methods runs', () => {
  const map = new AtomicMap().set(0, { inner: AtomicMap.from([[0, 1]]) }).set(1, [new Arc(0)]);
  const collectAndRead = (count) => {
    globalThis.gc();
    stats();
    return count + map.get(1).length;
  };
  expect(map.get(0).inner.update(0, collectAndRead)).toBe(2);
});

test('a thread that reads no more frees the handles in its snapshots when its loop turns', async () => {
  const arc = new Arc(1);
  const map = new AtomicMap().set(0, { arc });
  const kept = [map.get(0)];
  map.dispose();
  await collect();
  expect(arc.strongCount).toBe(2);
  kept.pop();
  await collect();
  expect(arc.strongCount).toBe(1);
});
