// Reads that a thread answers from its own copies: they are never stale, and each is counted.
// test/map/local-memory.test.mjs has the bounds on those copies.
import { createRequire } from 'node:module';
import { threadId } from 'node:worker_threads';
import { AtomicMap } from 'atomic-cells';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { loadedBinaries } from '../support/binaries.mjs';
import { expectCollectedTo, expectError } from '../support/checks.mjs';
import { advance, DAY } from '../support/clock.mjs';
import { bump, counter, inWorkers, reach, spawn } from '../support/threads.mjs';

afterEach(() => expectCollectedTo());

/** Reads a key until its copy is surely in use, and returns the value. */
function warm(map, key = 'key') {
  for (let read = 0; read < 20; read++) map.get(key);
  return map.get(key);
}

const VALUES = {
  number: (n) => n,
  record: (n) => ({ n }),
  page: (n) => String(n).repeat(20_000),
};

/** Each runs on another thread, and leaves 'key' with `next`, or absent. */
const CHANGES = {
  set: [(map, next) => map.set('key', next), 'next'],
  update: [(map, next) => map.update('key', () => next), 'next'],
  'update with a new ttl': [(map, next) => map.update('key', () => next, { ttl: () => 1e12 }), 'next'],
  'delete and load': [(map, next) => (map.delete('key'), map.getOrInit('key', () => next)), 'next'],
  delete: [(map) => map.delete('key')],
  take: [(map) => map.take('key')],
  deletePrefix: [(map) => map.deletePrefix('k')],
  clear: [(map) => map.clear()],
  'clear of many': [
    (map) => {
      for (let key = 0; key < 1500; key++) map.set(key, 0);
      map.clear();
    },
  ],
  'a touch that shortens the ttl': [
    (map) => {
      for (map.touch('key', { ttl: 0.01 }); map.has('key'););
    },
  ],
};

describe.each(Object.keys(VALUES))('a hot %s', (sort) => {
  const valueOf = VALUES[sort];

  test('is not stale after any change on another thread, with no turn of the event loop', async () => {
    const cases = [undefined, { maxEntries: 2000 }, { ttl: DAY }].flatMap((options) =>
      Object.entries(CHANGES).map(([name, [change, leaves]]) => {
        const map = new AtomicMap(options).set('key', valueOf(1));
        return { name, map, change: String(change), expected: leaves && valueOf(2) };
      }),
    );
    const step = counter();
    const changes = cases.map(({ map, change }) => [map.clone().transfer(), change]);
    const writer = spawn(
      ({ AtomicMap }, { changes, step, next }, { post, bump, reach }) => {
        post();
        changes.forEach(([id, change], index) => {
          reach(step, 2 * index + 1);
          try {
            eval(change)(AtomicMap.open(id), next);
          } finally {
            bump(step);
          }
        });
      },
      { changes, step, next: valueOf(2) },
    );
    await writer.next();
    cases.forEach(({ name, map, expected }, index) => {
      expect(warm(map)).toEqual(valueOf(1));
      bump(step);
      reach(step, 2 * index + 2);
      expect([map.get('key'), warm(map)], name).toEqual([expected, expected]);
    });
    await writer.result;
  });

  test('is absent once it has been evicted', () => {
    const map = new AtomicMap({ maxEntries: 1 }).set('key', valueOf(1));
    warm(map);
    expect(map.set('other', 0).get('key')).toBeUndefined();
  });

  test('expires, for get, fetch and getOrInit', async () => {
    for (const read of [
      (map) => map.get('key') ?? 'loaded',
      (map) => map.getOrInit('key', () => 'loaded'),
      (map) => map.fetch('key', () => 'loaded'),
      (map) => map.fetch('key', () => 'loaded', { refreshAfter: 9 * DAY }),
    ]) {
      const map = new AtomicMap().set('key', valueOf(1), 2 * DAY);
      warm(map);
      advance(map, 1);
      expect(await read(map)).toEqual(valueOf(1));
      advance(map, 1);
      expect(await read(map)).toBe('loaded');
    }
  });
});

test('a hot key ignores fake timers and the date', () => {
  const map = new AtomicMap().set('long', 1, DAY).set('short', 1, 20);
  onTestFinished(() => vi.useRealTimers());
  vi.useFakeTimers();
  for (const key of ['long', 'short']) warm(map, key);
  while (map.has('short'));
  expect(map.get('short')).toBeUndefined();
  vi.advanceTimersByTime(2 * DAY);
  expect(map.get('long')).toBe(1);
});

test.each([undefined, 9 * DAY])(
  'a hot fetch with a ttl of %s starts one refresh when it is due',
  async (ttl) => {
    const map = new AtomicMap({ ttl }).set('key', { version: 0 });
    let loads = 0;
    async function fetchOften() {
      let value;
      for (let read = 0; read < 30; read++)
        value = await map.fetch('key', () => ({ version: ++loads }), { refreshAfter: 2 * DAY });
      return value.version;
    }
    const seen = [];
    for (let day = 0; day <= 4; day++) {
      seen.push(await fetchOften());
      advance(map, 1);
    }
    expect(seen).toEqual([0, 0, 1, 1, 2]);
  },
);

test('a copy is refused when its version word has advanced by exactly 2^32', () => {
  const addon = createRequire(import.meta.url)(loadedBinaries()[0]).attach(Error, () => {}, threadId);
  const words = new BigUint64Array(addon.mapVersionWords());
  const map = new AtomicMap().set('key', 1);
  warm(map);
  const before = words.slice();
  map.set('key', 2);
  const word = words.findIndex((version, index) => version !== before[index]);
  words[word] = before[word] + 2n ** 32n;
  expect(map.get('key')).toBe(2);
});

test('each key has its own copy, and each map too', () => {
  const keys = [
    0,
    '0',
    1,
    '1',
    1.5,
    NaN,
    'NaN',
    '',
    '__proto__',
    '4294967294',
    '€',
    '\ud800',
    'k'.repeat(3000),
  ];
  const maps = [0, 1].map((which) => AtomicMap.from(keys.map((key, index) => [key, [which, index]])));
  for (let round = 0; round < 3; round++) {
    maps.forEach((map, which) => {
      expect(keys.map((key) => map.get(key))).toEqual(keys.map((_, index) => [which, index]));
      expect(map.get(-0)).toEqual([which, 0]);
    });
  }
  for (const key of [1n, null, undefined, {}, Object('0')])
    expectError(() => maps[0].get(key), 'INVALID_ARGUMENT');
});

test('a hot number keeps its sign and its NaN', () => {
  const map = new AtomicMap();
  for (const number of [0, -0, NaN, 0, 2 ** 53]) expect(warm(map.set('key', number))).toBe(number);
});

test('a hot key follows its value from one kind to another, and binary data stays the caller’s own', () => {
  const map = new AtomicMap();
  const binary = (size) => ({ bytes: Buffer.alloc(size, 1) });
  for (const value of [1, { n: 1 }, binary(8), 'text', binary(9000), null, Array(50_000).fill('ab'), 2]) {
    warm(map.set('key', value))?.bytes?.fill(2);
    expect(map.get('key')).toEqual(value);
  }
});

test("all of a thread's handles to a map share its copies, and a disposed one reads none", () => {
  const map = new AtomicMap().set('key', { n: 1 });
  const copy = warm(map);
  const other = map.clone();
  expect(other.get('key')).toBe(copy);
  other.dispose();
  expectError(() => other.get('key'), 'DISPOSED');
  expect(map.get('key')).toBe(copy);
});

test('a touch, or a clear of another large map, costs a hot value no decoding', () => {
  const map = new AtomicMap({ ttl: DAY }).set('key', { n: 1 });
  const copy = warm(map);
  map.touch('key');
  expect(map.get('key')).toBe(copy);
  const other = AtomicMap.from(Array(2000).fill(0).entries());
  warm(other, 0);
  other.clear();
  expect(map.get('key')).toBe(copy);
});

describe('stats().hits', () => {
  test('counts each read of every thread once, and no iteration', async () => {
    const map = new AtomicMap({ maxEntries: 100 }).set(0, 0).set(1, { n: 1 });
    await inWorkers(
      3,
      async ({ AtomicMap }, { id, gate, count }, { meet }) => {
        const maps = [AtomicMap.open(id), AtomicMap.open(id)];
        meet(gate, count);
        for (let n = 0; n < 30_000; n++) {
          maps[n % 2].get(n % 3);
          if (n % 100 !== 0) continue;
          maps[0].add(0);
          await maps[0].fetch(1, Error, { refreshAfter: 1e9 });
          Array.from(maps[1]);
        }
      },
      { id: map.share() },
    );
    expect(map.stats()).toMatchObject({ hits: 3 * 20_300, misses: 3 * 10_000 });
    map.dispose();
  });

  test('includes those of a thread that is blocked, and then terminated', async () => {
    const map = new AtomicMap().set('key', 1);
    for (const total of [1000, 2000]) {
      const reader = spawn(
        ({ AtomicMap }, { id, never }, { post, reach }) => {
          const map = AtomicMap.open(id);
          for (let n = 0; n < 1000; n++) map.get('key');
          post();
          reach(never, 1);
        },
        { id: map.share(), never: counter() },
      );
      await reader.next();
      expect(map.stats().hits).toBe(total);
      await reader.terminate();
      expect(map.stats().hits).toBe(total);
    }
    map.dispose();
  });

  test('is apart for each of many maps, as they come and go', () => {
    for (let round = 0; round < 2; round++) {
      const maps = Array.from({ length: 600 }, () => new AtomicMap().set('key', 1));
      maps.forEach((map, index) => Array.from({ length: index % 7 }, () => map.get('key')));
      expect(maps.map((map) => map.stats().hits)).toEqual(maps.map((_, index) => index % 7));
      for (const map of maps) map.dispose();
    }
  });

  test('stays exact while a map stops and starts using its copies', () => {
    const map = new AtomicMap().set('hot', { n: 1 });
    for (let n = 0; n < 100_000; n++) map.get(n);
    for (let n = 0; n < 10_000; n++) map.get('hot');
    expect(map.get('hot')).toBe(map.get('hot'));
    expect(map.stats()).toMatchObject({ hits: 10_002, misses: 100_000 });
  });
});

test('a map evicts the same entries whether or not its reads use copies', () => {
  // No thread keeps a copy of binary data. Both maps hash a key alike, so chance plays no part.
  const [copied, uncopied] = [{ n: 1 }, new Uint8Array(1)].map((value) => {
    const map = new AtomicMap({ maxEntries: 100 });
    for (let step = 0, random = 1; step < 50_000; step++) {
      random = (random * 48_271) % (2 ** 31 - 1);
      const key = Math.floor(2000 ** (random / 2 ** 31)) + Math.floor(step / 5000);
      if (map.get(key) === undefined) map.set(key, value);
    }
    return { hits: map.stats().hits, keys: [...map.keys()].sort() };
  });
  expect(copied).toEqual(uncopied);
});

test('readers of hot keys never go back, nor fall behind a write that has returned', async () => {
  const map = new AtomicMap({ maxEntries: 1000, ttl: DAY });
  const written = new Int32Array(new SharedArrayBuffer(4 * 9));
  const faults = await inWorkers(
    3,
    ({ AtomicMap }, { id, written, index, gate, count }, { meet }) => {
      const map = AtomicMap.open(id);
      const DONE = 8;
      let faults = 0;
      meet(gate, count);
      if (index === 0) {
        for (let n = 1; n < 100_000; n++) {
          map.update(n % 8, () => (n % 2 ? n : { n }));
          Atomics.store(written, n % 8, n);
        }
        Atomics.store(written, DONE, 1);
      }
      const last = Array(8).fill(0);
      for (let n = 0; Atomics.load(written, DONE) === 0; n++) {
        const least = Math.max(last[n % 8], Atomics.load(written, n % 8));
        const value = map.get(n % 8) ?? 0;
        if ((last[n % 8] = value.n ?? value) < least) faults++;
      }
      return faults;
    },
    { id: map.share(), written },
  );
  expect(faults).toEqual([0, 0, 0]);
  map.dispose();
});
