// Deadlines. Most of these tests move the map's clock.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { AtomicMap, EpochGuard, stats } from 'atomic-cells';
import { afterEach, expect, onTestFinished, test, vi } from 'vitest';
import { expectCollectedTo } from '../support/checks.mjs';
import { advance, DAY } from '../support/clock.mjs';
import { counter, inWorker, packagePath } from '../support/threads.mjs';

afterEach(() => expectCollectedTo());

const days = (count) => ({ ttl: count * DAY });
const daysLeft = (map, key = 'key') => Math.round(map.ttl(key) / DAY);

const creators = {
  set: (map, options) => map.set('key', 1, options),
  trySet: (map, options) => map.trySet('key', 1, options),
  add: (map, options) => map.add('key', 1, options),
  update: (map, options) => map.update('key', () => 1, options),
  getOrInit: (map, options) => map.getOrInit('key', () => 1, options),
  getOrInitAsync: (map, options) => map.getOrInitAsync('key', () => 1, options),
};

test.each(Object.entries(creators))(
  "%s gives a new entry its own ttl, or else the map's",
  async (_name, create) => {
    for (const [ofMap, ofEntry, expected] of [
      [undefined, undefined, Infinity],
      [undefined, days(3), 3],
      [days(5), undefined, 5],
      [days(5), { ttl: undefined }, 5],
      [days(5), days(9), 9],
      [days(5), days(Infinity), Infinity],
    ]) {
      const map = new AtomicMap(ofMap);
      await create(map, ofEntry);
      expect(daysLeft(map)).toBe(expected);
    }
  },
);

test.each(
  Object.entries({
    get: [(map) => map.get('key'), undefined],
    has: [(map) => map.has('key'), false],
    ttl: [(map) => map.ttl('key'), undefined],
    touch: [(map) => map.touch('key'), false],
    delete: [(map) => map.delete('key'), false],
    take: [(map) => map.take('key'), undefined],
    trySet: [(map) => map.trySet('key', 1), true],
    add: [(map) => map.add('key'), 1],
    update: [(map) => map.update('key', (current) => current ?? 'absent'), 'absent'],
    getOrInit: [(map) => map.getOrInit('key', () => 'loaded'), 'loaded'],
    size: [(map) => map.size, 0],
    stats: [(map) => [map.stats().size, map.stats().bytes, map.stats().expirations], [0, 0, 1]],
    entries: [(map) => [...map], []],
    keys: [(map) => [...map.keys()], []],
    values: [(map) => [...map.values()], []],
  }),
)('an expired entry is absent to %s', (_name, [call, expected]) => {
  for (const value of [7, { n: 7 }, { text: 'x'.repeat(2000) }]) {
    const map = new AtomicMap(days(2)).set('key', value);
    advance(map, 1);
    expect(map.get('key')).toEqual(value);
    advance(map, 1);
    expect(call(map)).toEqual(expected);
  }
});

test('set and touch start the ttl afresh, and nothing else does', async () => {
  const map = new AtomicMap(days(10)).set('key', 1);
  advance(map, 4);
  for (const name of ['trySet', 'add', 'update', 'getOrInit', 'getOrInitAsync'])
    await creators[name](map, days(99));
  map.update('key', () => ({ n: 1 }));
  expect([map.get('key'), map.has('key'), [...map].length, daysLeft(map)]).toEqual([{ n: 1 }, true, 1, 6]);
  expect([map.touch('key'), daysLeft(map), map.get('key')]).toEqual([true, 10, { n: 1 }]);
  advance(map, 4);
  expect(daysLeft(map.set('key', 1))).toBe(10);
  expect(daysLeft(map.set('key', 1, 3 * DAY))).toBe(3);
});

test.each(['set', 'touch'])(
  '%s moves a deadline either way, or removes it, and the old one has no effect',
  (member) => {
    for (const [from, to] of [
      [1, 3],
      [3, 1],
      [1, Infinity],
      [Infinity, 1],
    ]) {
      const map = new AtomicMap().set('key', 1, days(from));
      if (member === 'set') map.set('key', 1, days(to));
      else map.touch('key', days(to));
      advance(map, 2);
      expect([map.size, map.has('key')]).toEqual(to > 2 ? [1, true] : [0, false]);
    }
  },
);

test('add with a ttl makes a fixed window', () => {
  const map = new AtomicMap();
  const counts = Array.from({ length: 7 }, () => (advance(map, 1), map.add('client', 1, days(3))));
  expect(counts).toEqual([1, 2, 3, 1, 2, 3, 1]);
});

test('an update whose entry expires meanwhile runs again, and brings nothing back', () => {
  const map = new AtomicMap(days(1)).set('key', 5);
  const seen = [];
  map.update('key', (current) => (seen.push(current), advance(map, 2), (current ?? 0) + 1));
  expect([seen, map.get('key'), daysLeft(map)]).toEqual([[5, undefined], 1, 1]);
});

test("a load's ttl may come from its value, and starts when init ends", async () => {
  for (const member of ['getOrInit', 'getOrInitAsync']) {
    const map = new AtomicMap(days(1));
    await map[member]('key', () => (advance(map, 5), { lasts: 3 }), { ttl: (token) => token.lasts * DAY });
    expect(daysLeft(map)).toBe(3);
  }
});

test('a load whose ttl is over at once still gives its value', () => {
  expect(new AtomicMap({ ttl: Number.MIN_VALUE }).getOrInit('key', () => ({ n: 1 }))).toEqual({ n: 1 });
});

test('size is exact while entries expire in any order', () => {
  const map = new AtomicMap();
  for (let key = 0; key < 5000; key++) map.set(key, key, days(1 + ((key * 7) % 10)));
  const sizes = Array.from({ length: 10 }, () => (advance(map, 1), map.size));
  expect(sizes).toEqual([9, 8, 7, 6, 5, 4, 3, 2, 1, 0].map((tenths) => 500 * tenths));
  expect(map.stats()).toMatchObject({ expirations: 5000, evictions: 0, bytes: 0 });
});

test('writes to one key free the expired entries that nobody reads, past a pin and a dropped iterator', () => {
  const map = new AtomicMap();
  for (let key = 0; key < 5000; key++) map.set(key, { key }, DAY);
  const pin = new EpochGuard();
  map.entries().next();
  advance(map, 2);
  // The process's stats() leaves the map alone, whereas its own would reap.
  expect(stats().values).toBe(5000);
  for (let write = 0; write < 5000; write++) map.add('other');
  expect(stats().values).toBe(0);
  pin.dispose();
});

test('an entry expires on the real clock, no sooner than its ttl, and for every thread', async () => {
  const map = new AtomicMap();
  const start = performance.now();
  map.set('key', 1, 20);
  while (map.has('key')) Atomics.wait(counter(), 0, 0, 1);
  expect(performance.now() - start).toBeGreaterThanOrEqual(20);
  expect(await inWorker(({ AtomicMap }, id) => AtomicMap.open(id).has('key'), map.transfer())).toBe(false);
});

test('neither the wall clock nor fake timers expire an entry', () => {
  const map = new AtomicMap(days(2)).set('key', 1);
  vi.useFakeTimers();
  vi.advanceTimersByTime(9 * DAY);
  const left = daysLeft(map);
  vi.useRealTimers();
  expect(left).toBe(2);
});

test("with no ttl given, touch uses the entry's own, which the last set, touch or load gave it", async () => {
  for (const settings of [undefined, days(50)]) {
    const map = new AtomicMap(settings).set('key', 1, days(5));
    const touched = () => (advance(map, 1), map.touch('key'), daysLeft(map));
    expect([touched(), touched()]).toEqual([5, 5]);
    map.add('key', 1, days(9));
    map.update('key', () => 'text', days(9));
    expect(touched()).toBe(5);
    map.touch('key', days(3));
    expect(touched()).toBe(3);
    map.set('key', 1, Infinity);
    expect(touched()).toBe(Infinity);
    map.delete('key');
    await map.fetch('key', () => 1, { ttl: () => 7 * DAY });
    expect(touched()).toBe(7);
    map.dispose();
  }
});

// The preloaded library is built for this machine, so it does not suit a Node that runs under emulation.
test.runIf(process.platform === 'linux' && process.arch === 'x64')(
  'a ttl goes on while the machine is suspended',
  async () => {
    const folder = mkdtempSync(path.join(tmpdir(), 'suspend-'));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    const library = path.join(folder, 'suspend.so');
    execFileSync('cc', [
      '-shared',
      '-fPIC',
      '-nostdlib',
      fileURLToPath(new URL('suspend.c', import.meta.url)),
      '-o',
      library,
    ]);
    const program = `
    const { AtomicMap } = require(${JSON.stringify(packagePath)});
    const map = new AtomicMap().set('minute', 1, 60_000).set('day', 1, ${DAY});
    const before = map.size;
    for (let read = 0; read < 20; read++) map.get('minute');
    require('node:fs').writeFileSync(process.env.SLEPT, '');
    console.log(before, map.get('minute'), map.has('minute'), Math.round(map.ttl('day') / 3_600_000));`;
    const LD_PRELOAD = `${process.env.LD_PRELOAD ?? ''} ${library}`;
    const env = { ...process.env, LD_PRELOAD, SLEPT: path.join(folder, 'slept') };
    expect(String(execFileSync(process.execPath, ['-e', program], { env }))).toBe('2 undefined false 23\n');
  },
);
