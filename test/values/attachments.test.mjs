// Long strings and large binary data, which are stored apart from the rest of a value.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { Arc, AtomicArc, AtomicMap, AtomicOption, Mutex, OnceCell, stats } from 'atomic-cells';
import { afterEach, describe, expect, test } from 'vitest';
import { expectCollectedTo, expectError, NOTHING } from '../support/checks.mjs';
import { inWorker, inWorkers, packagePath, staying } from '../support/threads.mjs';

afterEach(() => expectCollectedTo());

const MiB = 2 ** 20;
const measuresMemory = !process.env.ATOMIC_CELLS_ASAN;

/** Runs `body(cells)` in a process of its own, and gives what it returns. */
async function inProcess(body, ...flags) {
  const source = `Promise.resolve((${body})(require(${JSON.stringify(packagePath)})))
    .then((result) => console.log(JSON.stringify(result)))`;
  const { stdout } = await promisify(execFile)(process.execPath, ['--expose-gc', ...flags, '--eval', source]);
  return JSON.parse(stdout);
}

const ROUTES = {
  'AtomicMap.get': (value) => new AtomicMap().set(1, value).get(1),
  'AtomicMap.update': (value) => new AtomicMap().update(1, () => value),
  'AtomicMap.take': (value) => new AtomicMap().set(1, value).take(1),
  'AtomicArc.get': (value) => new AtomicArc(value).get(),
  'Arc.value': (value) => new Arc(value).value,
  'OnceCell.getOrInit': (value) => new OnceCell().getOrInit(() => value),
  'AtomicOption.take': (value) => new AtomicOption(value).take(),
  'Mutex.withLock': (value) => new Mutex(value).withLock((guard) => guard.value),
};

const textOf = (length, first) => `${first}${'0123456789'.repeat(length / 10 + 1)}`.slice(0, length);
const bytesOf = (length) => Buffer.from(textOf(length, 'ÿ'), 'latin1');

describe.each(Object.entries(ROUTES))('%s', (_route, copy) => {
  test('gives back strings and binary data on both sides of the threshold', () => {
    for (const length of [4095, 4096, 4097, 70_001]) {
      for (const value of [textOf(length, 'é'), textOf(length, '\ud800'), bytesOf(length)]) {
        expect(copy(value)).toEqual(value);
        expect(copy([value])).toEqual([value]);
      }
    }
  });

  test('gives back many attachments of every sort in their places, beside a handle', () => {
    const shared = new Float64Array(1001).fill(0.5);
    const parts = Array.from({ length: 90 }, (_, n) => [textOf(5001 + n, '€a'[n % 2]), bytesOf(5001 + n)]);
    const value = {
      parts,
      [textOf(5000, 'k')]: RegExp(textOf(5000, 'r')),
      views: [shared, shared.subarray(1)],
    };
    const { lock, ...rest } = copy({ ...value, lock: new Mutex(7) });
    expect(JSON.stringify(rest)).toBe(JSON.stringify(value));
    expect(Object.values(rest)[1]).toEqual(Object.values(value)[1]);
    expect(rest.views[1].buffer).toBe(rest.views[0].buffer);
    expect(lock.withLock((guard) => guard.value)).toBe(7);
  });

  test('does not copy a long string to the heap', () => {
    // Node itself would put a copy of over a megabyte outside the heap.
    const text = Buffer.alloc(900_000, 'a').latin1Slice();
    const used = () => (globalThis.gc(), globalThis.gc(), process.memoryUsage().heapUsed);
    const before = used();
    const copies = [copy(text), copy({ text }).text];
    expect(used() - before).toBeLessThan(text.length / 2);
    expect(copies.map((each) => each === text)).toEqual([true, true]);
  });
});

test('binary data is stored as it was when the encoder reached it', () => {
  const bytes = Buffer.alloc(5000, 1);
  const value = {
    bytes,
    get later() {
      return bytes.fill(2).length;
    },
  };
  expect(new Arc(value).value.bytes).toEqual(Buffer.alloc(5000, 1));
});

test('a large Buffer is an ordinary one of its own, and a get of it counts one hit', () => {
  const map = new AtomicMap().set(1, { body: bytesOf(200_000) });
  const { buffer } = map.get(1).body;
  expect(structuredClone(buffer, { transfer: [buffer] }).byteLength).toBe(200_000);
  expect(map.get(1).body.equals(bytesOf(200_000))).toBe(true);
  expect(map.stats().hits).toBe(2);
});

test('attachments count towards maxBytes', () => {
  const map = new AtomicMap({ maxBytes: 100_000 });
  map.set(1, ['a'.repeat(30_000), Buffer.alloc(30_000)]);
  expect(map.stats().bytes).toBeGreaterThan(60_000);
  expectError(() => map.set(2, '€'.repeat(50_000)), 'LIMIT', /maxBytes/);
});

test('a string outlives its entry and its map, and owns no part of them', () => {
  const lock = new Mutex('sole');
  const map = new AtomicMap();
  const texts = Array.from({ length: 50 }, (_, n) => map.set(1, textOf(9000 + n, '€a'[n % 2])).get(1));
  const arc = new Arc(textOf(9000, 'b'));
  expect([arc.value.length, arc.strongCount]).toEqual([9000, 1]);
  const taken = map.set(1, { text: textOf(9000, 'c'), lock }).take(1);
  for (const handle of [map, arc, taken.lock]) handle.dispose();
  expect(lock.intoInner()).toBe('sole');
  expect(stats()).toEqual(NOTHING);
  // These would take the strings' memory if it had been freed.
  for (let n = 0; n < 200; n++) new Arc('#'.repeat(9000 + n));
  globalThis.gc();
  expect(texts).toEqual(texts.map((_, n) => textOf(9000 + n, '€a'[n % 2])));
  expect(taken.text).toBe(textOf(9000, 'c'));
});

test('a string outlives the thread that stored it, and a thread may end while it has strings', async () => {
  const map = new AtomicMap();
  const id = map.share();
  await inWorker(({ AtomicMap }, id) => void AtomicMap.open(id).set(1, 'é€'.repeat(9000)), id);
  const reader = await staying(({ AtomicMap }, id, stay) => [AtomicMap.open(id).get(1), stay()], id);
  const posted = await inWorker(({ AtomicMap }, id) => AtomicMap.open(id).get(1), id);
  const mine = map.get(1);
  map.dispose();
  await reader.terminate();
  expect([mine, posted]).toEqual(Array(2).fill('é€'.repeat(9000)));
});

test('strings stay whole while other threads replace their entries', async () => {
  const map = new AtomicMap();
  const torn = await inWorkers(
    3,
    ({ AtomicMap }, { id, index, gate, count }, { meet }) => {
      const map = AtomicMap.open(id);
      const kept = [];
      meet(gate, count);
      for (let n = 0; n < 6000; n++) {
        map.set(n % 4, String.fromCharCode(65 + index + (n % 20)).repeat(8000));
        kept[n % 500] = map.get((n + 1) % 4) ?? 'a'.repeat(8000);
      }
      return kept.filter((text) => text !== text[0].repeat(8000)).length;
    },
    { id: map.share() },
  );
  expect(torn).toEqual([0, 0, 0]);
  map.dispose();
});

test('an error that is thrown while strings are being collected reaches its caller', async () => {
  // The flags make every megabyte of allocation run a full collection, some of them inside the throw.
  const caught = await inProcess(
    ({ AtomicMap, Mutex }) => {
      Error.stackTraceLimit = 0;
      // The string is too long for the thread to keep a copy, so each get makes a new one.
      const map = new AtomicMap().set(1, 'a'.repeat(600_000));
      const id = map.share();
      let caught = 0;
      for (let n = 0; n < 60_000; n++) {
        map.get(1);
        try {
          Mutex.open(id);
        } catch (error) {
          caught += error.code === 'ERR_CELL_WRONG_KIND';
        }
      }
      return caught;
    },
    '--gc-global',
    '--max-semi-space-size=1',
  );
  expect(caught).toBe(60_000);
});

describe.runIf(measuresMemory)('the bytes that only strings keep', () => {
  test('are freed in a loop that never yields', async () => {
    const growth = await inProcess(({ AtomicMap }) => {
      const map = new AtomicMap();
      const text = 'a'.repeat(200_000);
      const before = process.memoryUsage.rss();
      let peak = 0;
      for (let n = 0; n < 2500; n++) {
        map.set(1, text);
        for (let read = 0; read < 10; read++) map.get(1);
        if (n % 50 === 0) peak = Math.max(peak, process.memoryUsage.rss());
      }
      return peak - before;
    });
    // 500 MB went through.
    expect(growth).toBeLessThan(128 * MiB);
  });

  test('are bounded: past the bound a read copies, until they are collected', async () => {
    const heapBytes = await inProcess(({ AtomicMap }) => {
      const map = new AtomicMap();
      const used = () => (globalThis.gc(), process.memoryUsage().heapUsed);
      const costOfRead = (text) => {
        map.set('probe', text);
        for (let read = 0; read < 10; read++) map.get('probe');
        const before = used();
        const copy = map.get('probe');
        return [Math.round((used() - before) / text.length), copy === text];
      };
      const texts = ['a', '€'].map((unit) => JSON.parse(`"${unit.repeat(2 ** 20)}"`));
      const kept = [map.set(1, 'b'.repeat(40 << 20)).get(1)];
      map.delete(1);
      const past = texts.map(costOfRead);
      kept.pop();
      used();
      return [past, texts.map(costOfRead)];
    });
    expect(heapBytes).toEqual([
      [
        [1, true],
        [2, true],
      ],
      [
        [0, true],
        [0, true],
      ],
    ]);
  });
});
