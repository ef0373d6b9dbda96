import { statSync } from 'node:fs';
import { AtomicMap, restore, save } from 'atomic-cells';
import { expect, test } from 'vitest';
import { advance, DAY } from '../support/clock.mjs';
import { counter, spawn } from '../support/threads.mjs';
import { carry, newFile, setDate } from './support.mjs';

const range = (count) => Array.from({ length: count }, (_, index) => index);
const daysLeft = (map, ...keys) => keys.map((key) => Math.round(map.ttl(key) / DAY));

test('entries of every size come back over many chunks, and the map is unchanged', async () => {
  const entries = range(20_000).map((id) => [id % 2 ? id : `key ${id}`, { id, text: 'é☃'.repeat(id % 50) }]);
  entries.push(['☃'.repeat(65_536), 'x'.repeat(3e6)], ['k'.repeat(65_536), range(400_000)]);
  const [from, to] = [AtomicMap.from(entries), new AtomicMap()];
  const before = from.stats();
  const file = newFile();
  const report = { map: { count: entries.length, skipped: 0 } };
  expect(await save(file, { map: from })).toEqual(report);
  expect(from.stats()).toEqual(before);
  expect(await restore(file, { map: to })).toEqual(report);
  expect(to.stats().bytes).toBe(before.bytes);
  expect(entries.filter(([key, value]) => JSON.stringify(to.get(key)) !== JSON.stringify(value))).toEqual([]);
  expect(statSync(file).size).toBeGreaterThan(5e6);
});

test('a label that is only in the file is ignored, and one that is not there counts 0', async () => {
  const [kept, added] = [new AtomicMap(), AtomicMap.from([['a', 1]])];
  const from = { gone: AtomicMap.from([['b', { n: 2 }]]), ['__proto__']: AtomicMap.from([['c', 3]]) };
  expect(Object.entries(await carry(from, { ['__proto__']: kept, added }))).toEqual([
    ['__proto__', { count: 1, skipped: 0 }],
    ['added', { count: 0, skipped: 0 }],
  ]);
  expect([[...kept], [...added]]).toEqual([[['c', 3]], [['a', 1]]]);
});

test('a key that the map already has keeps its value', async () => {
  const map = AtomicMap.from([['a', 'new']]);
  const old = AtomicMap.from(Object.entries({ a: 'old', b: 'old' }));
  expect(await carry({ map: old }, { map })).toEqual({ map: { count: 1, skipped: 1 } });
  expect(Object.fromEntries(map)).toEqual({ a: 'new', b: 'old' });
});

test('a map that is too small evicts, and skips an entry that could never fit', async () => {
  const from = AtomicMap.from([...range(1000).map((id) => [id, id]), ['large', 'x'.repeat(50_000)]]);
  const [few, small] = [new AtomicMap({ maxEntries: 10 }), new AtomicMap({ maxBytes: 10_000 })];
  expect(await carry({ few: from, small: from }, { few, small })).toEqual({
    few: { count: 1001, skipped: 0 },
    small: { count: 1000, skipped: 1 },
  });
  expect(few.stats()).toMatchObject({ size: 10, evictions: 991 });
  expect(small.stats().bytes).toBeLessThanOrEqual(10_000);
});

function timedMap() {
  const map = new AtomicMap({ ttl: 10 * DAY });
  map.set('by the map', 1);
  map.set('expired', 1, DAY / 2);
  map.set('brief', 1, 3 * DAY);
  map.set('long', 1, 30 * DAY);
  map.set('never', 1, Infinity);
  advance(map, 1);
  return map;
}

test('deadlines go on by the date, and touch() restarts the whole ttl', async () => {
  const map = new AtomicMap({ ttl: 10 * DAY });
  const report = await carry({ map: timedMap() }, { map }, () => setDate(Date.now() + 4 * DAY));
  expect(report).toEqual({ map: { count: 3, skipped: 1 } });
  expect(daysLeft(map, 'by the map', 'long', 'never')).toEqual([5, 25, Infinity]);
  map.touch('long');
  advance(map, 6);
  expect([map.has('by the map'), daysLeft(map, 'long')]).toEqual([false, [24]]);
});

test('no deadline gets longer, even if the date is set back or the ttl is raised', async () => {
  const [from, map] = [timedMap(), new AtomicMap({ ttl: 100 * DAY })];
  await carry({ map: from }, { map }, () => setDate(Date.now() - 50 * DAY));
  expect(daysLeft(map, 'by the map', 'brief', 'long')).toEqual([9, 2, 29]);
});

test("a shorter ttl of the new map applies to the entries that had the old map's", async () => {
  const [shorter, first] = [new AtomicMap({ ttl: 4 * DAY }), new AtomicMap({ ttl: 4 * DAY })];
  await carry({ shorter: timedMap(), first: AtomicMap.from([['a', 1]]) }, { shorter, first });
  expect(daysLeft(shorter, 'by the map', 'brief', 'long', 'never')).toEqual([3, 2, 29, Infinity]);
  expect(daysLeft(first, 'a')).toEqual([4]);
});

test("an entry's age goes on too, so refreshAfter refreshes it", async () => {
  const [from, map] = [new AtomicMap(), new AtomicMap()];
  await from.fetch('key', () => 'old');
  await carry({ map: from }, { map }, () => setDate(Date.now() + 2 * DAY));
  await map.fetch('key', () => 'too soon', { refreshAfter: 3 * DAY });
  expect(await map.fetch('key', () => 'new', { refreshAfter: DAY })).toBe('old');
  await expect.poll(() => map.get('key')).toBe('new');
});

test('while another thread writes, each entry is whole, and none that stays is missed', async () => {
  const count = 20_000;
  const from = AtomicMap.from(range(count).map((id) => [id, { id, twice: [0, 0] }]));
  const stop = counter();
  const writer = spawn(
    ({ AtomicMap }, { id, count, stop }, { post }) => {
      const map = AtomicMap.open(id);
      post();
      // The keys that come and go make the table grow and shrink under the save.
      for (let round = 1; Atomics.load(stop, 0) === 0; round++) {
        for (let key = 0; key < count; key++) {
          map.set(key, { id: key, twice: [round, round] }, 1e9);
          for (const other of [`a${key}`, `b${key}`]) round % 2 ? map.set(other, 0) : map.delete(other);
        }
      }
    },
    { id: from.share(), count, stop },
  );
  await writer.next();
  for (let round = 0; round < 4; round++) {
    const map = new AtomicMap();
    await carry({ map: from }, { map });
    const isWhole = (id, value) => value?.id === id && value.twice[0] === value.twice[1];
    expect(range(count).filter((id) => !isWhole(id, map.get(id)))).toEqual([]);
  }
  Atomics.store(stop, 0, 1);
  await writer.result;
});
