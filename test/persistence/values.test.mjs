// Handles inside values, and the cells that hold one value.
import { statSync } from 'node:fs';
import {
  Arc,
  AtomicArc,
  AtomicMap,
  AtomicNumber,
  Channel,
  Mutex,
  Owned,
  restore,
  save,
  SharedBytes,
} from 'atomic-cells';
import { expect, test } from 'vitest';
import { expectCollectedTo } from '../support/checks.mjs';
import { carry, collectWarnings, newFile } from './support.mjs';

test('an AtomicArc and an AtomicNumber get the saved value, and readers see it', async () => {
  for (const [value, number] of [
    [{ on: true }, 7],
    [undefined, -0],
    [2.5, NaN],
    ['x'.repeat(5000), 2 ** 53],
  ]) {
    const to = { arc: new AtomicArc('old'), number: new AtomicNumber(1) };
    expect([to.arc.get(), to.number.get()]).toEqual(['old', 1]);
    const report = await carry({ arc: new AtomicArc(value), number: new AtomicNumber(number) }, to);
    expect(report).toEqual({ arc: { count: 1, skipped: 0 }, number: { count: 1, skipped: 0 } });
    expect([to.arc.get(), to.number.get()]).toEqual([value, number]);
  }
});

test('an Arc or a SharedBytes is saved once, and is one object afterwards', async () => {
  const bytes = SharedBytes.alloc(3e6);
  bytes.bytes.fill('abcdefg');
  const arc = new Arc({ text: 'x'.repeat(1e6), bytes });
  const from = {
    ignored: new AtomicMap(),
    map: new AtomicMap(),
    jobs: new Channel(Infinity),
    arc: new AtomicArc(0),
  };
  from.ignored.set(0, [arc]);
  from.arc.store(arc);
  for (let key = 0; key < 20; key++) {
    from.map.set(key, { arc, bytes, empty: SharedBytes.alloc(0) });
    from.jobs.trySend(arc);
  }
  const file = newFile();
  await save(file, from);
  expect(statSync(file).size).toBeLessThan(4.01e6);

  const to = { map: new AtomicMap(), jobs: new Channel(Infinity), arc: new AtomicArc(0) };
  await restore(file, to);
  const [first, last] = [to.map.get(0), to.map.get(19)];
  expect([first.arc.equals(last.arc), first.arc.equals(to.arc.load())]).toEqual([true, true]);
  expect([first.bytes.equals(last.arc.value.bytes), first.bytes.equals(bytes)]).toEqual([true, false]);
  expect([first.bytes.bytes.equals(bytes.bytes), first.empty.byteLength]).toEqual([true, 0]);
  expect(to.jobs.tryReceive().value.bytes.equals(first.bytes)).toBe(true);
});

test('Arcs may nest to any depth, and may each hold the next twice', async () => {
  let arc = new Arc('end');
  for (let depth = 0; depth < 30_000; depth++) {
    const inner = arc;
    arc = new Arc([inner, inner]);
    inner.dispose();
  }
  const to = new AtomicArc(0);
  await carry({ list: new AtomicArc({ arc }) }, { list: to });
  let depth = 0;
  for (let value = to.get().arc.value; value !== 'end'; value = value[1].value) depth++;
  expect(depth).toBe(30_000);
});

test('a value that holds a cell or a pointer is skipped, with one warning for its label', async () => {
  const warnings = collectWarnings('ATOMIC_CELLS_NOT_SAVED');
  const [lock, shared, pointer] = [new Mutex(0), new Arc('x'.repeat(2000)), new Owned(1).intoRaw()];
  const from = {
    map: AtomicMap.from([
      ['good', 1],
      ['bad', { shared, deep: new Arc([lock]) }],
    ]),
    // This must not refer to the copy of `shared` that was taken back with the value above.
    next: AtomicMap.from([
      ['good', { shared }],
      [7, { pointer }],
    ]),
    many: AtomicMap.from(Array.from({ length: 100 }, (_, key) => [key, lock])),
    jobs: new Channel(Infinity),
    arc: new AtomicArc({ lock }),
  };
  for (const job of [{ lock }, 'good']) from.jobs.trySend(job);
  const file = newFile();
  const [one, none] = [
    { count: 1, skipped: 1 },
    { count: 0, skipped: 1 },
  ];
  expect(await save(file, from)).toEqual({
    map: one,
    next: one,
    many: { count: 0, skipped: 100 },
    jobs: one,
    arc: none,
  });
  expect(warnings.map((message) => message.split('. ')[0])).toEqual([
    'save() left out 1 value of "map", at "bad"',
    'save() left out 1 value of "next", at 7',
    expect.stringMatching(/^save\(\) left out 100 values of "many", at (\d+, ){4}\d+ and more$/),
    'save() left out 1 job of "jobs"',
    'save() left out 1 value of "arc"',
  ]);

  const to = {
    map: new AtomicMap(),
    next: new AtomicMap(),
    jobs: new Channel(Infinity),
    arc: new AtomicArc('old'),
  };
  await restore(file, to);
  expect([[...to.map], to.jobs.drain(), to.arc.get()]).toEqual([[['good', 1]], ['good'], 'old']);
  expect([to.next.size, to.next.get('good').shared.value]).toEqual([1, shared.value]);
  Owned.fromRaw(pointer).dispose();
});

test('a handle may be disposed as soon as the call has begun', async () => {
  const [file, from, map] = [newFile(), AtomicMap.from([['a', 1]]), new AtomicMap()];
  await Promise.all([save(file, { map: from }), from.dispose()]);
  const clone = map.clone();
  await Promise.all([restore(file, { map: clone }), clone.dispose()]);
  expect([...map]).toEqual([['a', 1]]);
});

test('the calls above have kept nothing', () => expectCollectedTo());
