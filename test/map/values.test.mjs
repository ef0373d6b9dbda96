// What a map's reads give, and what a thread and a map keep alive.
import { Arc, AtomicMap, AtomicNumber, Mutex, stats } from 'atomic-cells';
import { afterEach, describe, expect, test } from 'vitest';
import { collect, expectCollectedTo, NOTHING } from '../support/checks.mjs';
import { advance, DAY } from '../support/clock.mjs';
import { inWorker } from '../support/threads.mjs';

afterEach(() => expectCollectedTo());

// A value crosses in one way up to 1 KiB, in another up to 64 KiB, and in a third beyond.
describe.each([10, 2000, 100_000])('a value of %i bytes', (size) => {
  const record = () => ({ list: [{ n: 1 }], map: new Map([[1, 2]]), text: 'x'.repeat(size) });
  const binary = () => ({ bytes: Buffer.alloc(size, 1) });
  const reads = (map) => [
    map.get('key'),
    map.getOrInit('key', Object),
    [...map.values()][0],
    map.update('key', (same) => same),
  ];

  test('is copied in, and frozen all through in every read but take', () => {
    const source = record();
    const map = new AtomicMap().set('key', source);
    source.list.push('later');
    for (const value of [...reads(map), map.getOrInit('other', record)]) {
      expect(value).toEqual(record());
      expect(() => value.list[0].n++).toThrow(TypeError);
      expect(() => value.map.clear()).toThrow(TypeError);
    }
    const taken = map.take('key');
    taken.map.clear();
    expect(taken.list[0].n++).toBe(1);
  });

  test('is never stale after a write on another thread', async () => {
    const map = new AtomicMap().set('key', record());
    const old = reads(map);
    await inWorker(
      ({ AtomicMap }, id) => void AtomicMap.open(id).update('key', (value) => ({ ...value, list: [] })),
      map.clone().transfer(),
    );
    expect(reads(map).map(({ list }) => list)).toEqual([[], [], [], []]);
    expect(old[0]).toEqual(record());
  });

  test("with binary data reads the same after a write to an earlier read's bytes", () => {
    const map = new AtomicMap();
    map.getOrInit('key', binary).bytes.fill(2);
    for (let round = 0; round < 3; round++) {
      for (const { bytes } of reads(map)) {
        expect(bytes.equals(binary().bytes)).toBe(true);
        bytes.fill(2);
      }
    }
  });

  test('with binary data is stored as the callback of update left it', () => {
    const map = new AtomicMap().set('key', binary());
    map.get('key').bytes[0] = 50;
    for (let round = 0; round < 2; round++)
      map.update('key', (value) => (value.bytes[0]++, value)).bytes[0] = 60;
    expect(map.get('key').bytes[0]).toBe(3);
    expect(() => map.update('key', (value) => JSON.parse(value.bytes.fill(9)))).toThrow(SyntaxError);
    expect(map.get('key').bytes[0]).toBe(3);
  });

  test('with binary data is not written by an update that changes nothing, and is redone if overtaken', () => {
    const map = new AtomicMap().set('key', binary());
    let calls = 0;
    const overtake = () => calls++ === 0 && map.set('key', { bytes: Buffer.alloc(size, 7) });
    map.update('key', (value) => (overtake(), value));
    expect([calls, map.get('key').bytes[0]]).toEqual([1, 7]);
    calls = 0;
    map.set('key', binary()).update('key', (value) => (overtake(), value.bytes[0]++, value));
    expect([calls, map.get('key').bytes[0]]).toEqual([2, 8]);
  });
});

test('values of every size around 1 KiB come back whole', () => {
  const map = new AtomicMap();
  for (let length = 1000; length < 1040; length++) {
    const text = 'x'.repeat(length - 1) + String.fromCharCode(length % 64);
    expect([map.update('key', () => text), map.get('key'), map.take('key')]).toEqual([text, text, text]);
  }
});

test("one read's lastIndex does not reach the next", () => {
  const map = new AtomicMap().set('key', { pattern: /a/g });
  expect([1, 2, 3].map(() => map.get('key').pattern.test('a'))).toEqual([true, true, true]);
});

test('a handle in a value is shared, and take gives one that can be disposed', () => {
  const map = new AtomicMap();
  map.getOrInit('key', () => ({ hits: new AtomicNumber() })).hits.add();
  map.get('key').hits.dispose();
  expect(map.get('key').hits.add()).toBe(2);
  const { hits } = map.take('key');
  expect(hits.get()).toBe(2);
  hits.dispose();
  expect(hits.disposed).toBe(true);
});

test.each(
  Object.entries({
    set: (map) => map.set('key', 1),
    delete: (map) => map.delete('key'),
    take: (map) => map.take('key').lock.dispose(),
    clear: (map) => map.clear(),
    eviction: (map) => map.set('other', 1),
    expiry: (map) => (advance(map, 2), map.add('other')),
    dispose: (map) => map.dispose(),
  }),
)('%s lets go of the handles in a value at once', (_name, remove) => {
  const lock = new Mutex('sole');
  const map = new AtomicMap({ maxEntries: 1, ttl: DAY }).set('key', { lock });
  map.trySet('key', { lock });
  remove(map);
  expect(lock.intoInner()).toBe('sole');
});

test("a thread's decoded copies do not keep the handles in a deleted value", async () => {
  const arc = new Arc(1);
  const map = new AtomicMap().set('key', { arc });
  (() => {
    for (let read = 0; read < 100; read++) map.get('key');
  })();
  map.delete('key');
  await collect();
  await collect();
  expect(arc.strongCount).toBe(1);
});

test('a loop that never yields leaves nothing for the collector', () => {
  const map = new AtomicMap({ maxEntries: 10 });
  for (let n = 0; n < 5000; n++) {
    map.set(n, { n }).update(n, (old) => ({ n: old.n + map.get(n).n }));
    map.getOrInit(`load ${n}`, () => ({ text: 'x'.repeat(n) }));
  }
  expect(stats()).toMatchObject({ cells: 1, values: 10 });
  map.dispose();
  expect(stats()).toEqual(NOTHING);
});

test('a long chain of nested maps is freed at once on a small stack', async () => {
  const LENGTH = 5000;
  let head = new AtomicMap({ maxEntries: 1 });
  for (let n = 1; n < LENGTH; n++) {
    const next = head;
    head = new AtomicMap({ maxEntries: 1 }).set('next', next);
    next.dispose();
  }
  expect(stats().cells).toBe(LENGTH);
  const left = await inWorker(
    ({ AtomicMap, stats }, id) => (AtomicMap.open(id).delete('next'), stats().cells),
    head.transfer(),
    { resourceLimits: { stackSizeMb: 0.5 } },
  );
  expect(left).toBe(1);
});
