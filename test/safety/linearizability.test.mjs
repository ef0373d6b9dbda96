import { afterAll, describe, expect, test } from 'vitest';
import { expectCollectedTo } from '../support/checks.mjs';
import { counter } from '../support/threads.mjs';
import { isLinearizable } from './histories/checker.mjs';
import { channel, entry, expiringEntry, lock, permits, slot } from './histories/models.mjs';
import { soak, spawnExport } from './support/run.mjs';
import { subjects } from './histories/subjects.mjs';

afterAll(() => expectCollectedTo());

const THREADS = 3;
const TICKS = 30_000;

/** One history for each of a series of new cells. */
async function recordHistories(name, round) {
  const { make, end, span } = subjects[name];
  const ids = Array.from({ length: TICKS / span }, make);
  const data = { name, ids, round, clock: counter(), gate: counter(), threads: THREADS };
  const threads = Array.from({ length: THREADS }, (_, thread) =>
    spawnExport('../histories/recorder.mjs', 'record', { ...data, thread }),
  );
  const histories = ids.map(() => []);
  for (const calls of await Promise.all(threads.map((thread) => thread.result))) {
    for (const call of calls) histories[call.cell].push(call);
  }
  for (const id of ids) end(id);
  return histories;
}

/** A lock that is kept for a waiter looks held. So during another thread's wait, that answer says nothing. */
function withoutReservations(history) {
  const waits = history.filter((call) => call.op === 'lock');
  const looksHeld = ({ op, out }) => out === 'busy' || out === (op === 'isLocked');
  const duringWait = (call) => waits.some((wait) => wait.start < call.end && call.start < wait.end);
  return history.filter((call) => !(looksHeld(call) && duringWait(call)));
}

test.each(Object.keys(subjects))('histories of %s from three workers are linearizable', async (name) => {
  const { model, initial, reserves } = subjects[name];
  // A history shows little unless its calls overlap, and how many do is up to the scheduler.
  let overlapping = 0;
  for (let round = 0; round < (soak ? 30 : 1) || overlapping < 3; round++) {
    for (const recorded of await recordHistories(name, round)) {
      overlapping += recorded.filter((call) => call.end > call.start + 1).length;
      const history = reserves ? withoutReservations(recorded) : recorded;
      if (isLinearizable(history, model, initial)) continue;
      const lines = history.toSorted((a, b) => a.start - b.start).map((call) => JSON.stringify(call));
      expect.fail(`No order of these calls fits the model:\n${lines.join('\n')}`);
    }
  }
});

describe('the checker', () => {
  const history = (...calls) =>
    calls.map(([thread, start, end, op, arg, out]) => ({ thread, start, end, op, arg, out }));
  const _ = undefined;

  test('accepts either order of calls that overlap', () => {
    for (const seen of [0, 1]) {
      expect(isLinearizable(history(['a', 0, 3, 'store', 1], ['b', 1, 2, 'read', _, seen]), slot, 0)).toBe(
        true,
      );
    }
  });

  test.each([
    ['a stale read', slot, 0, ['a', 0, 1, 'store', 1], ['b', 2, 3, 'read', _, 0]],
    ['a read from the future', slot, 0, ['a', 2, 3, 'store', 1], ['b', 0, 1, 'read', _, 1]],
    [
      'a new value, then an old one',
      slot,
      0,
      ['a', 0, 9, 'store', 1],
      ['b', 1, 2, 'read', _, 1],
      ['c', 3, 4, 'read', _, 0],
    ],
    ['a value taken twice', slot, 0, ['a', 0, 2, 'swap', _, 0], ['b', 1, 3, 'swap', _, 0]],
    [
      'two initialisers that both win',
      slot,
      _,
      ['a', 0, 2, 'getOrInit', 1, 1],
      ['b', 1, 3, 'getOrInit', 2, 2],
    ],
    [
      'two holders of a lock',
      lock,
      { held: 0 },
      ['a', 0, 1, 'lock', _, 0],
      ['b', 2, 3, 'lock', _, 0],
      ['a', 4, 5, 'rollback'],
    ],
    [
      'a lost write',
      lock,
      { held: 0 },
      ['a', 0, 1, 'lock', _, 0],
      ['a', 3, 4, 'unlock', 1],
      ['b', 2, 5, 'lock', _, 0],
    ],
    [
      'a free lock that is busy',
      lock,
      { held: 0 },
      ['a', 0, 2, 'tryLock', _, 'busy'],
      ['b', 1, 3, 'tryLock', _, 'busy'],
    ],
    [
      'a load that is stored over a delete',
      entry,
      {},
      ['a', 0, 1, 'claim', _, 'claimed'],
      ['b', 2, 3, 'clear', _, false],
      ['a', 4, 5, 'fill', 1, 1],
      ['b', 6, 7, 'read', _, 1],
    ],
    [
      'values that leave a channel out of order',
      channel,
      { queued: [] },
      ['a', 0, 1, 'trySend', 1, true],
      ['a', 2, 3, 'trySend', 2, true],
      ['b', 4, 5, 'take', _, 2],
    ],
    [
      'an update that revives an expired entry',
      expiringEntry,
      { held: 1, isBrief: true },
      ['a', 0, 3, 'extend', 2, 1],
      ['b', 1, 2, 'read', _, _],
    ],
    ['a waiter that gets nothing from no load', entry, {}, ['a', 0, 1, 'shareAbsence']],
    ['two loads at once', entry, {}, ['a', 0, 1, 'claim', _, 'claimed'], ['b', 2, 3, 'claim', _, 'claimed']],
    [
      'more permits than there are',
      permits,
      3,
      ['a', 0, 2, 'lock', 2, 'taken'],
      ['b', 1, 3, 'lock', 2, 'taken'],
    ],
  ])('rejects %s', (_name, model, initial, ...calls) => {
    expect(isLinearizable(history(...calls), model, initial)).toBe(false);
  });

  test('rejects a real history once any one of its swaps repeats the result of another', async () => {
    const { model, initial } = subjects.AtomicArc;
    let planted = 0;
    for (const real of (await recordHistories('AtomicArc', 0)).slice(0, 20)) {
      const [first, ...others] = real.filter((call) => call.op === 'swap');
      for (const victim of others) {
        const forged = real.map((call) => (call === victim ? { ...call, out: first.out } : call));
        expect(isLinearizable(forged, model, initial)).toBe(false);
        planted++;
      }
    }
    expect(planted).toBeGreaterThan(0);
  });
});
