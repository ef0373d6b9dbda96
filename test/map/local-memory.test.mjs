// Which copies of a map's entries a thread keeps, and for how long. Each test has a new thread, with no copies.
import { AtomicMap } from 'atomic-cells';
import { afterEach, expect, test } from 'vitest';
import { expectCollectedTo } from '../support/checks.mjs';
import { inWorker } from '../support/threads.mjs';

afterEach(() => expectCollectedTo());

const MiB = 2 ** 20;
const many = (count, make) => Array.from({ length: count }, (_, n) => make(n));

/** How much a new thread's heap grows by `read(AtomicMap, data)`, whose result stays alive. */
function heapGrowth(read, data) {
  return inWorker(
    `({ AtomicMap }, data) => {
      const used = () => (gc(), gc(), process.memoryUsage().heapUsed);
      const before = used();
      globalThis.kept = (${read})(AtomicMap, data);
      return used() - before;
    }`,
    data,
  );
}

/** What share of `count` new records a new thread keeps after `rounds` of reads, once `before` has run there. */
function shareKept(before, count, rounds) {
  return inWorker(
    `({ AtomicMap }, { count, rounds }) => {
      const map = new AtomicMap({ maxEntries: 1e6 });
      globalThis.kept = (${before})(map, AtomicMap);
      const keys = Array.from({ length: count }, (_, n) => 'hot:' + n);
      for (const key of keys) map.set(key, { key });
      let last;
      for (let round = 0; round < rounds; round++) last = keys.map((key) => map.get(key));
      return keys.filter((key, n) => map.get(key) === last[n]).length / count;
    }`,
    { count, rounds },
  );
}

// Each is small when encoded, and many times that on the heap.
const SWELLING = {
  'integer keys': (n) => many(24, () => ({ 200: n, 404: 1, 500: 2 })),
  'empty objects': () => many(400, () => ({})),
  Maps: () => many(300, () => new Map()),
  'sparse arrays': () => many(100, () => Object.assign([], { 14: 1 })),
  'keys that no other value has': (n) => Object.fromEntries(many(90, (key) => [`k${n}_${key}`, 1])),
  'many strings': (n) => many(4, (part) => `${n} ${part} `.padEnd(4000, 'x')),
};

test.each(Object.keys(SWELLING))(
  'what a thread keeps of values with %s stays within 16 MiB',
  async (sort) => {
    const map = new AtomicMap();
    for (let key = 0; key < 1500; key++) map.set(key, SWELLING[sort](key));
    const kept = await heapGrowth((AtomicMap, id) => {
      const map = AtomicMap.open(id);
      for (let key = 0; key < 1500; key++) map.get(key);
      return map;
    }, map.transfer());
    expect(kept).toBeGreaterThan(MiB);
    expect(kept).toBeLessThan(16 * MiB);
  },
);

test('the bound includes the keys, and holds over many maps', async () => {
  const longKeys = await heapGrowth((AtomicMap) => {
    const maps = Array.from({ length: 4 }, () => new AtomicMap());
    for (let n = 0; n < 10_000; n++) {
      const key = String(n).padEnd(2000, '€');
      maps[n % 4].set(key, n).get(key);
    }
    return maps;
  });
  expect(longKeys).toBeGreaterThan(MiB);
  expect(longKeys).toBeLessThan(17 * MiB);
  const endedMaps = await heapGrowth((AtomicMap) => {
    for (let n = 0; n < 60_000; n++) {
      const map = new AtomicMap().set('key', n);
      map.get('key');
      map.dispose();
    }
  });
  expect(endedMaps).toBeLessThan(17 * MiB);
});

test('a key that is a slice of a huge string does not keep that string', async () => {
  const kept = await heapGrowth((AtomicMap) => {
    const map = new AtomicMap();
    for (let n = 0; n < 40; n++) {
      const body = JSON.parse(`"${String(n).padEnd(1e6, 'x')}"`);
      for (const key of [body.slice(0, 30), `prefix:${body.slice(0, 30)}`]) map.set(key, n).get(key);
    }
    return map;
  });
  expect(kept).toBeLessThan(4 * MiB);
});

test('long strings count towards the bound, though they are not on the heap', async () => {
  const kept = await inWorker(({ AtomicMap }) => {
    const map = new AtomicMap();
    for (let key = 0; key < 200; key++) map.set(key, { body: 'x'.repeat(2 ** 18) });
    const copies = Array.from({ length: 200 }, (_, key) => new WeakRef(map.get(key)));
    return new Promise(setImmediate).then(
      () => (globalThis.gc(), copies.filter((copy) => copy.deref()).length),
    );
  });
  expect(kept).toBeGreaterThan(32);
  expect(kept).toBeLessThanOrEqual(64);
});

test('a thread keeps no copy that is very large, or holds binary data or a handle', async () => {
  const kept = await inWorker(({ AtomicMap, Arc }) => {
    const parts = {
      small: 1,
      page: 'x'.repeat(20_000),
      large: Array(20_000).fill(1),
      'long text': 'x'.repeat(600_000),
      binary: new Uint8Array(1),
      handle: new Arc(1),
    };
    const map = AtomicMap.from(Object.entries(parts).map(([sort, part]) => [sort, { sort, part }]));
    const copies = [...map.keys()].map((key) => new WeakRef((map.get(key), map.get(key))));
    return new Promise(setImmediate).then(
      () => (globalThis.gc(), copies.flatMap((copy) => copy.deref()?.sort ?? [])),
    );
  });
  expect(kept.sort()).toEqual(['page', 'small']);
});

test('an idle thread lets go of the copies of entries that have gone, and of no others', async () => {
  const kept = await inWorker(async ({ AtomicMap }) => {
    const changes = {
      delete: (map) => map.delete('key'),
      set: (map) => map.set('key', 1),
      clear: (map) => map.clear(),
      dispose: (map) => map.dispose(),
      nothing: () => {},
    };
    const copies = Object.entries(changes).map(([name, change]) => {
      const map = new AtomicMap().set('key', { name, body: 'x'.repeat(20_000) });
      return { map, change, copy: new WeakRef(map.get('key')) };
    });
    for (const { map, change } of copies) change(map);
    for (;;) {
      await new Promise((resolve) => setTimeout(resolve, 200));
      globalThis.gc();
      const names = copies.flatMap(({ copy }) => copy.deref()?.name ?? []);
      if (names.length <= 1) return names;
    }
  });
  expect(kept).toEqual(['nothing']);
});

test("the copies do not keep a request's async context, or a map in it", async () => {
  const kept = await inWorker(async ({ AtomicMap }, _, { require }) => {
    const storage = new (require('node:async_hooks').AsyncLocalStorage)();
    const map = new AtomicMap().set('key', { hot: true });
    let firstRead;
    const request = await new Promise((resolve) =>
      setImmediate(() => {
        const store = new AtomicMap();
        firstRead = storage.run(store, () => map.get('key'));
        resolve(new WeakRef(store));
      }),
    );
    await new Promise((resolve) => setImmediate(resolve));
    globalThis.gc();
    return { request: request.deref() !== undefined, copy: map.get('key') === firstRead };
  });
  expect(kept).toEqual({ request: false, copy: true });
});

test('the copy of an error keeps neither the map nor the caller that first read it', async () => {
  const outcome = await inWorker(async ({ AtomicMap }) => {
    Error.stackTraceLimit = 50;
    const errors = [new TypeError('failed'), new DOMException('stopped', 'AbortError')];
    const reads = errors.map((error) => {
      const caller = {
        map: new AtomicMap().set('key', { error }),
        read() {
          return this.map.get('key');
        },
      };
      return { copy: caller.read(), owners: [new WeakRef(caller), new WeakRef(caller.map)] };
    });
    await new Promise((resolve) => setImmediate(resolve));
    globalThis.gc();
    return {
      kept: reads.flatMap(({ owners }) => owners).filter((owner) => owner.deref()).length,
      hasStoredStacks: reads.every(({ copy }, n) => copy.error.stack === errors[n].stack),
      limit: Error.stackTraceLimit,
    };
  });
  expect(outcome).toEqual({ kept: 0, hasStoredStacks: true, limit: 50 });
});

test('a thread keeps all of 10,000 records that it rereads', async () => {
  expect(await shareKept(() => {}, 10_000, 1)).toBe(1);
});

test('dead versions of a key take no room from other keys', async () => {
  const rewrite = (map) => {
    for (let n = 0; n < 5000; n++) map.set('rewritten', { n }).get('rewritten');
  };
  expect(await shareKept(rewrite, 1000, 1)).toBe(1);
});

test('a thread learns new hot keys after it has read many that were then deleted', async () => {
  const churn = (map) => {
    for (let n = 0; n < 100_000; n++) (map.set(n, { n }).get(n), map.delete(n));
  };
  expect(await shareKept(churn, 1000, 40)).toBeGreaterThan(0.95);
});

test('a new map takes room from one that is no longer read', async () => {
  const readAnother = (_map, AtomicMap) => {
    const old = new AtomicMap();
    for (let n = 0; n < 40_000; n++) old.set(n, { n }).get(n);
    return old;
  };
  expect(await shareKept(readAnother, 1000, 10)).toBeGreaterThan(0.95);
});

test('a value that is read often keeps its copy through a pass over a large map', async () => {
  const lost = await inWorker(({ AtomicMap }) => {
    const map = new AtomicMap();
    for (let key = 0; key < 50_000; key++) map.set(key, { key });
    const read = (first, count) => Array.from({ length: count }, (_, n) => map.get(first + n));
    read(0, 50_000);
    for (let round = 0; round < 2000; round++) read(49_000, 50);
    const hot = read(49_000, 50);
    const wrong = read(0, 50_000).filter(({ key }, index) => key !== index);
    // The pass has switched the table off, and these reads switch it on again.
    for (let round = 0; round < 40; round++) read(49_000, 50);
    return [...wrong, ...read(49_000, 50).filter((value, n) => value !== hot[n])];
  });
  expect(lost).toEqual([]);
});
