// metrics(): which cells it lists, and what it says of their contents.
import { setImmediate as turn } from 'node:timers/promises';
import { Arc, AtomicArc, AtomicMap, AtomicNumber, Channel, KeyedMutex, Lazy, Mutex } from 'atomic-cells';
import { metrics, names, OnceCell, SharedBytes, stats, unlink } from 'atomic-cells';
import * as cells from 'atomic-cells';
import { afterEach, expect, test } from 'vitest';
import { expectCollectedTo } from '../support/checks.mjs';
import { advance } from '../support/clock.mjs';
import { kinds } from '../support/kinds.mjs';
import { bump, counter, inWorker, spawn } from '../support/threads.mjs';

afterEach(() => names().forEach(unlink));

const MB = 2 ** 20;
const rowOf = (name) => metrics().find((row) => row.name === name);

test('it lists each named cell in the order of names(), in any thread, and keeps none alive', async () => {
  expect(metrics()).toEqual([]);
  const nameable = kinds.filter(({ named }) => named);
  for (const { name, named } of nameable) named(`a ${name}`).dispose();
  new Mutex('no name').dispose();
  const before = stats();
  const rows = metrics();
  expect(stats()).toEqual(before);
  expect(rows.map(({ name, kind }) => [name, kind])).toEqual(names().map((name) => [name, name.slice(2)]));
  expect(await inWorker((cells) => cells.metrics())).toEqual(rows);
  names().forEach(unlink);
  expect(metrics()).toEqual([]);
  await expectCollectedTo();
});

test('any name comes back as it was given', () => {
  const given = ['', '\0', '\ud800', '\udc00', '😀', '\uffff', '10', '9', '__proto__', 'x'.repeat(100_000)];
  for (const [index, name] of given.entries()) AtomicNumber.named(name, index);
  expect(metrics().map(({ name, value }) => [name, value])).toEqual(
    given.toSorted().map((name) => [name, given.indexOf(name)]),
  );
});

test.each([0, -7, 2 ** 40, 0.5, -0, NaN, -Infinity])('a number has its value, %d', (value) => {
  AtomicNumber.named('n', value);
  expect(metrics()).toEqual([{ name: 'n', kind: 'AtomicNumber', bytes: 0, value }]);
});

test('a map has the fields of its stats(), and a scrape changes none of them', async () => {
  const map = AtomicMap.named('map', { maxEntries: 20 });
  for (let key = 0; key < 27; key++) map.set(key, 'value');
  for (let key = 0; key < 3; key++) map.update(26 - key, () => 'brief', { ttl: () => 3_600_000 });
  advance(map, 1);
  for (let load = 0; load < 4; load++) await map.fetch('absent', () => undefined);
  await map.fetch('absent', () => Promise.reject(new Error('down'))).catch(() => {});
  map.get('absent');
  map.set('hot', 1);
  for (let hit = 0; hit < 9; hit++) map.get('hot');
  const row = rowOf('map');
  expect(row).toEqual({ name: 'map', kind: 'AtomicMap', ...map.stats() });
  expect(rowOf('map')).toEqual(row);
  // No two are equal, so no two can have been swapped.
  expect(new Set(Object.values(row)).size).toBe(Object.keys(row).length);
});

test('while a large map expires, its expirations only rise, and end at its size', async () => {
  const map = AtomicMap.named('map', { ttl: 3_600_000 });
  for (let key = 0; key < 100_000; key++) map.set(key, key);
  advance(map, 1);
  const seen = [rowOf('map').expirations];
  while (seen.at(-1) < 100_000) seen.push(await turn().then(() => rowOf('map').expirations));
  expect(seen[0]).toBeGreaterThan(16_000);
  expect(seen).toEqual(seen.toSorted((a, b) => a - b));
  expect(rowOf('map')).toMatchObject({ size: 0, bytes: 0, expirations: 100_000 });
});

test('a channel has the fields of its stats()', async () => {
  const channel = Channel.named('jobs', Infinity, { maxAttempts: 2, maxFailed: 3 });
  for (const job of [...Array(7).fill('fail'), ...Array(2).fill('succeed'), 'hang']) channel.send(job);
  for (let count = 0; count < 5; count++) channel.send('later', { delay: 3_600_000 });
  const controller = new AbortController();
  let finish;
  const hanging = new Promise((resolve) => (finish = resolve));
  let consuming;
  await new Promise((started) => {
    const run = (job) =>
      job === 'fail' ? Promise.reject(new Error(job)) : job === 'hang' && (started(), hanging);
    consuming = channel.consumeAsync(run, { signal: controller.signal, onError() {} }).catch(() => {});
  });
  for (let count = 0; count < 6; count++) channel.send('queued');
  const row = rowOf('jobs');
  expect(row).toEqual({ name: 'jobs', kind: 'Channel', ...channel.stats() });
  expect(row).toMatchObject({
    ready: 6,
    delayed: 5,
    running: 1,
    failed: 3,
    sent: 21,
    completed: 2,
    retried: 7,
    dropped: 4,
  });
  controller.abort();
  finish();
  await consuming;
});

const large = {
  'a string': () => 'x'.repeat(MB),
  'a Buffer in an object': () => ({ body: Buffer.alloc(MB) }),
  'a SharedBytes in an Arc': () => ({ model: new Arc([SharedBytes.alloc(MB)]) }),
};

test.each(Object.keys(large))('bytes shows which cells hold %s', (content) => {
  const value = large[content]();
  const holders = 'AtomicArc AtomicOption AtomicTake ExclusiveCell Mutex OptionLock TakeCell TryLock'.split(
    ' ',
  );
  for (const kind of holders) cells[kind].named(kind, value);
  OnceCell.named('OnceCell').set(value);
  Lazy.named('Lazy', () => value).force();
  AtomicMap.named('AtomicMap').set('key', value);
  Channel.named('Channel', 1).send(value);
  expect(metrics().map(({ name, bytes }) => [name, Math.floor(bytes / MB)])).toEqual(
    names().map((name) => [name, 1]),
  );
  AtomicArc.named('AtomicArc').store(1);
  expect(rowOf('AtomicArc').bytes).toBeLessThan(100);
});

test("a KeyedMutex's bytes follow the keys in use", () => {
  const locks = KeyedMutex.named('keys');
  const guards = ['a', 'b'].map((key) => locks.lock(key));
  const { bytes } = rowOf('keys');
  expect(bytes).toBeGreaterThan(0);
  expect(guards.map((guard) => (guard.unlock(), rowOf('keys').bytes))).toEqual([bytes / 2, 0]);
});

test('a scrape in another thread never counts as an owner of an unlinked cell', async () => {
  for (let index = 0; index < 20; index++) AtomicMap.named(`map ${index}`);
  const done = counter();
  const scraper = spawn(({ metrics }, done, { post, bump }) => {
    let seen = 0;
    for (post(); Atomics.load(done, 0) === 0;) {
      if (metrics().at(-1).kind === 'Mutex' && ++seen === 200) bump(done);
    }
    return seen;
  }, done);
  await scraper.next();
  try {
    for (let round = 0; Atomics.load(done, 0) === 0; round++) {
      const mutex = Mutex.named('z', { round });
      unlink('z');
      expect(mutex.intoInner()).toEqual({ round });
    }
  } finally {
    bump(done);
  }
  expect(await scraper.result).toBeGreaterThanOrEqual(200);
});
