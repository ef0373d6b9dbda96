// restore(), given files that save() did not write. `npm run test:asan` runs this under AddressSanitizer.
import { promises, readFileSync, writeFileSync } from 'node:fs';
import { AtomicArc, AtomicMap, AtomicNumber, Channel, restore, save } from 'atomic-cells';
import { expect, onTestFinished, test, vi } from 'vitest';
import { randomFrom, soak } from '../safety/support/run.mjs';
import { expectCollectedTo, expectRejection } from '../support/checks.mjs';
import { SAVED_AT } from './samples.mjs';
import {
  f64,
  fileOf,
  formatOne,
  newFile,
  record as r,
  repaired,
  setDate,
  uint,
  written,
} from './support.mjs';

const newCells = () => ({
  map: new AtomicMap(),
  jobs: new Channel(Infinity),
  arc: new AtomicArc('old'),
  number: new AtomicNumber(-1),
});
const stateOf = ({ map, jobs, arc, number }) => [map.size, jobs.stats().sent, arc.get(), number.get()];
const UNCHANGED = [0, 0, 'old', -1];

const key = r.entry(1, [97]);
/** One record of each type. */
const RECORDS = [
  ...[r.map('map', 1e9), r.date(SAVED_AT), r.number(1), r.timedEntry('timed', 5, 1e8)],
  ...[r.attachment(1, [65]), r.sharedBytes([1, 2]), r.define, r.undefined, r.encoded(3), key],
  ...[r.channel('jobs'), r.date(SAVED_AT), r.reference(0), r.encoded(1), r.define, r.job(1)],
  ...[r.number(2), r.job(2, 1000), r.number(3), r.encoded(), r.job(3)],
  ...[r.atomicArc('arc'), r.reference(1), r.content, r.atomicNumber('number'), r.number(4), r.content],
];

async function expectRefused(bytes, message, file) {
  const cells = newCells();
  const name = written(bytes, file);
  await expectRejection(restore(name, cells), 'BAD_FILE', message);
  expect(stateOf(cells)).toEqual(UNCHANGED);
}

test('a file that is cut anywhere, or has any byte changed, changes no cell', async () => {
  setDate(SAVED_AT);
  const [whole, file, cells] = [fileOf(...RECORDS), newFile(), newCells()];
  await restore(written(whole), cells);
  expect(stateOf(cells)).toEqual([2, 3, true, 4]);
  for (let at = 0; at < whole.length; at++) {
    await expectRefused(whole.subarray(0, at), /is cut short.*No cell was changed/, file);
    await expectRefused(whole.with(at, whole[at] ^ (1 << (at % 8))), /No cell was changed/, file);
  }
  await expectRefused(Buffer.concat([whole, Buffer.of(0)]), /goes on after its end/);
});

test('damage in the last chunk of a large file changes no cell', async () => {
  const file = newFile();
  await save(file, { map: AtomicMap.from(Array.from({ length: 30 }, (_, id) => [id, 'x'.repeat(1e5)])) });
  const bytes = readFileSync(file);
  bytes[bytes.lastIndexOf('xxxx')]++;
  await expectRefused(bytes, /checksum is wrong/);
});

test('the error names the path, and tells another kind of file from a later format', async () => {
  const file = newFile();
  await expectRefused('{"sessions":[]}', `${file} is not a file that save() wrote.`, file);
  await expectRefused(
    repaired(Buffer.from(fileOf().with(8, 2))),
    /is of format 2, which needs a later release/,
  );
});

test('a label that holds another kind of cell changes no cell', async () => {
  const cells = newCells();
  const file = written(fileOf(r.map('map'), r.number(1), key, r.channel('number')));
  await expectRejection(restore(file, cells), 'WRONG_KIND', /"number" is Channel in .*, but AtomicNumber/);
  expect(stateOf(cells)).toEqual(UNCHANGED);
});

const [map, jobs, one] = [r.map('map'), r.channel('jobs'), r.number(1)];

test.each([
  ['ends too soon', [map, [20, ...uint(2 ** 50)]]],
  ['ends too soon', [map, [18, 0, ...uint(2 ** 28)]]],
  ['over its limit', [map, [19, 1, ...uint(2 ** 28 + 1)]]],
  ['over its limit', [map, one, [33, 1, ...uint(2 ** 20)]]],
  ['too long', [map, [22, ...Array(9).fill(0x80), 0]]],
  ['links are missing', [map, r.encoded(2 ** 40), key]],
  ['value is empty', [map, [18, 0, 0], key]],
  ['leads to nothing', [map, r.reference(0), key]],
  ['value is missing', [map, key]],
  ['belongs to nothing', [map, one]],
  ['in place of a value', [map, r.sharedBytes([1]), key]],
  ['definition has no value', [map, r.attachment(1, [1]), r.define]],
  ['attachment is malformed', [map, r.attachment(2, [1])]],
  ['attachment is malformed', [map, r.attachment(4, [1])]],
  ['entry does not suit', [map, r.undefined, key]],
  ['entry does not suit', [map, r.encoded(), r.define, key]],
  ['entry does not suit', [jobs, one, key]],
  ['entry does not suit', [one, key]],
  ['key is malformed', [map, one, r.entry(0, f64(-0))]],
  ['key is malformed', [map, one, r.entry(0, [1])]],
  ['key is malformed', [map, one, r.entry(2, [97, 0])]],
  ['key is malformed', [map, one, r.entry(1, Array(65_537).fill(97))]],
  ['deadline is malformed', [map, one, r.timedEntry('a', 0, NaN)]],
  ['date is not a number', [map, r.date(NaN)]],
  ['job does not suit', [jobs, r.undefined, r.job(0)]],
  ['job does not suit', [map, one, r.job(0)]],
  ['job is malformed', [jobs, one, r.job(2, NaN)]],
  ['job is malformed', [jobs, one, r.job(4)]],
  ['error is malformed', [jobs, one, one, r.job(3)]],
  ['value does not suit', [r.atomicNumber('number'), r.encoded(), r.content]],
  ['value does not suit', [r.atomicArc('arc'), one, r.content, one, r.content]],
  ['appears twice', [map, map]],
  ['no known kind', [[2, 4, 0]]],
  ['no known type', [[99]]],
])('with a right checksum, a file is still refused: %s (%#)', (flaw, records) =>
  expectRefused(fileOf(...records), flaw),
);

test('a file that is overwritten between the two passes is refused, and the error says what was restored', async () => {
  const [file, cells] = [written(fileOf(map, one, key, r.channel('else'))), newCells()];
  const handle = await promises.open(file);
  const spy = vi.spyOn(Object.getPrototypeOf(handle), 'read');
  onTestFinished(() => spy.mockRestore());
  await handle.close();
  spy.mockImplementationOnce(async function (...args) {
    const result = await this.read(...args);
    writeFileSync(file, fileOf(map, one, key, r.atomicArc('jobs')));
    return result;
  });
  await expectRejection(restore(file, cells), 'BAD_FILE', /changed while it was being read.*1 of "map"/);
});

/** Reads all that was restored. A damaged value may throw, as test/values/fuzz.test.mjs checks. */
function useAll(cells) {
  const attempt = (read) => {
    try {
      read();
    } catch (error) {
      expect(error).toBeInstanceOf(Error);
    }
  };
  for (const cell of Object.values(cells)) {
    if (cell instanceof AtomicMap) {
      for (const each of cell.keys()) {
        attempt(() => cell.get(each));
        cell.touch(each);
      }
    } else if (cell instanceof Channel) {
      attempt(() => cell.peekFailed());
      attempt(() => cell.drain());
    } else {
      attempt(() => cell.get());
    }
  }
}

test('files that are damaged at random, with the checksum repaired, are restored or refused', async () => {
  setDate(SAVED_AT);
  const below = randomFrom(33);
  const pick = (list) => list[below(list.length)];
  const numbers = [NaN, Infinity, -Infinity, -0, 5e-324, Number.MAX_VALUE, -Number.MAX_VALUE];
  const patch = () =>
    pick([[below(256)], [below(36)], uint(2 ** below(53)), f64(pick(numbers)), pick(RECORDS)]);
  const real = formatOne();
  // Most of the real file is long runs of text, in which damage would find nothing.
  const places = [...real.keys()].filter(
    (at) => real[at] !== real[at - 30] || real[at + 1] !== real[at - 29],
  );

  function damaged() {
    if (below(4) === 0) {
      const bytes = Buffer.from(real);
      for (let count = 1 + below(3); count > 0; count--) Buffer.from(patch()).copy(bytes, pick(places));
      return repaired(bytes);
    }
    const records = [...RECORDS];
    for (let count = 1 + below(2); count > 0; count--) {
      const at = below(records.length);
      const bytes = patch();
      if (below(2)) records.splice(at, below(2), ...(below(3) ? [pick(RECORDS)] : []));
      else
        records[at] = records[at].toSpliced(
          below(records[at].length),
          pick([0, bytes.length, bytes.length]),
          ...bytes,
        );
    }
    return fileOf(...records);
  }

  const [file, again] = [newFile(), newFile()];
  const outcomes = { restored: 0, ERR_CELL_BAD_FILE: 0, ERR_CELL_WRONG_KIND: 0 };
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => spy.mockRestore());
  for (let round = 0; round < (soak ? 30_000 : 600); round++) {
    const cells = {
      ...newCells(),
      values: new AtomicMap(),
      keys: new AtomicMap(),
      timed: new AtomicMap({ maxEntries: 2 }),
    };
    const outcome = await restore(written(damaged(), file), cells).then(
      () => 'restored',
      (error) => error.code,
    );
    outcomes[outcome]++;
    if (outcome !== 'restored') expect(stateOf(cells)).toEqual(UNCHANGED);
    // Whatever restore() accepts, save() must turn into a file that restore() accepts.
    if (outcome === 'restored' && round % 10 === 0) await save(again, cells).then(() => restore(again, {}));
    useAll(cells);
    for (const cell of Object.values(cells)) cell.dispose();
  }
  expect(Object.keys(outcomes)).toHaveLength(3);
  expect(Math.min(outcomes.restored, outcomes.ERR_CELL_BAD_FILE)).toBeGreaterThan(60);
});

test('the calls above have kept nothing', () => expectCollectedTo());
