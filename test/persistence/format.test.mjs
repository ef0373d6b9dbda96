// format-1.txt stands for the files that users have. Whatever changes, these tests must pass as they are.
import { readFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { AtomicArc, AtomicMap, AtomicNumber, Channel, restore, save } from 'atomic-cells';
import { RateLimitStore } from 'atomic-cells/express-rate-limit';
import { SessionStore } from 'atomic-cells/express-session';
import { rateLimitStore } from 'atomic-cells/fastify-rate-limit';
import { CacheStore } from 'atomic-cells/undici';
import { deepStrictEqual } from 'node:assert';
import { expect, test } from 'vitest';
import { expectError } from '../support/checks.mjs';
import {
  HOUR,
  KEYS,
  LONG_SESSION_ID,
  plainValues,
  REQUEST,
  RESPONSE,
  SAVED_AT,
  SESSION,
} from './samples.mjs';
import { crc32, fileOf, formatOne, newFile, record, setDate, written } from './support.mjs';

function restoreAfter(hours, cells) {
  setDate(SAVED_AT + hours * HOUR);
  return restore(written(formatOne()), cells);
}

test('the file is the one that was first written', () => {
  expect(crc32(Buffer.from('123456789'))).toBe(0xcbf43926);
  expect([formatOne().length, crc32(formatOne().subarray(0, -4))]).toEqual([22143, 0x2a07f619]);
});

test('every type of value comes back', async () => {
  const values = new AtomicMap();
  expect(await restoreAfter(0, { values })).toEqual({ values: { count: 27, skipped: 0 } });
  for (const [key, value] of Object.entries(plainValues())) {
    // take() gives a copy that is not frozen.
    const copy = values.take(key);
    deepStrictEqual(copy, value, key);
    if (key === 'cycle') expect(copy.self).toBe(copy);
    if (key === 'views') expect(new Set(copy.map((view) => view.buffer)).size).toBe(1);
    if (key === 'resizable') expect((copy[0].resize(32), copy[1].length)).toBe(16);
    if (key === 'errorWithCause') expect([copy.stack, copy.cause]).toEqual(['the stack', { code: 7 }]);
    if (key === 'domException') expect([copy.name, copy.message]).toEqual(['AbortError', 'stopped']);
  }
  expect(values.get('gap')).toEqual({ first: true });
  const { arc, bytes, number, nothing } = values.get('handles');
  expect([bytes.bytes.toString(), number.value, nothing.value]).toEqual(['shared', 2, undefined]);
  expect([arc.value.bytes.equals(bytes), values.get('sameHandles')[0].equals(arc)]).toEqual([true, true]);
  if ('Float16Array' in globalThis) expect([...values.get('float16')]).toEqual([1.5]);
  else
    expectError(() => values.get('float16'), 'UNSHAREABLE', /Float16Array, which this version of Node lacks/);
});

test('every type of key and of cell comes back', async () => {
  const [keys, config, empty, count] = [
    new AtomicMap(),
    new AtomicArc(0),
    new AtomicArc(0),
    new AtomicNumber(0),
  ];
  await restoreAfter(0, { keys, config, empty, счёт: count });
  expect(KEYS.map((key) => keys.get(key))).toEqual([0, 1, 2, 3, 4, 5, 6]);
  expect([config.get(), empty.get(), count.get()]).toEqual([{ on: true }, undefined, 2 ** 40]);
});

test('deadlines come back', async () => {
  const timed = new AtomicMap({ ttl: HOUR });
  expect(await restoreAfter(0.5, { timed })).toEqual({ timed: { count: 3, skipped: 1 } });
  const hours = ['by the map', 'its own', 'never'].map((key) => timed.ttl(key) / HOUR);
  expect(hours).toEqual([expect.closeTo(0.5, 1), expect.closeTo(2.5, 1), Infinity]);
});

test('jobs come back', async () => {
  const [soon, later] = [new Channel(Infinity), new Channel(Infinity)];
  await restoreAfter(0.5, { jobs: soon });
  expect(soon.stats()).toMatchObject({ ready: 4, delayed: 2, failed: 1 });
  const [{ value, attempts, error }] = soon.peekFailed();
  expect([value, attempts, error instanceof TypeError]).toEqual(['set aside', 1, true]);
  expect([error.message, error.code, error.cause.message]).toEqual(['failed', 'E_JOB', 'refused']);

  await restoreAfter(3, { jobs: later });
  later.close();
  const ran = [];
  later.consume((job, { attempt }) => void ran.push([job, attempt]));
  expect(ran).toEqual([
    [{ urgent: true }, 1],
    ['running', 1],
    ['queued', 1],
    ['delayed', 1],
    ['failed once', 2],
    [7, 1],
  ]);
});

test("each store's entries come back", async () => {
  const options = { name: 'format 1' };
  const [sessions, express, undici] = [SessionStore, RateLimitStore, CacheStore].map(
    (Store) => new Store(options),
  );
  const Fastify = rateLimitStore(options);
  await restoreAfter(0.5, {
    sessions: sessions.map,
    express: express.map,
    fastify: Fastify.map,
    undici: undici.map,
  });

  expect([await sessions.get('sid'), await sessions.get(LONG_SESSION_ID)]).toEqual([SESSION, SESSION]);
  expect((await sessions.ids()).sort()).toEqual(['sid', LONG_SESSION_ID]);

  express.init({ windowMs: HOUR });
  expect(await express.increment('client')).toEqual({ totalHits: 4, resetTime: new Date(SAVED_AT + HOUR) });
  expect((await express.get('heavy client')).totalHits).toBe(2 ** 20);

  const limiter = new Fastify({ max: 10, timeWindow: HOUR });
  const route = limiter.child({ max: 5, timeWindow: HOUR, routeInfo: { method: 'GET', url: '/a' } });
  const hit = promisify((store, callback) => store.incr('client', callback, HOUR, 10));
  expect([await hit(limiter), await hit(route)]).toEqual(
    [3, 2].map((current) => ({ current, ttl: HOUR / 2 })),
  );

  expect(undici.get(REQUEST)).toEqual({ ...RESPONSE, body: [Buffer.from('the body')] });
  expect(undici.get({ ...REQUEST, headers: { accept: 'text/plain' } })).toBeUndefined();
});

test('save() writes the bytes that the description of the format gives', async () => {
  const file = newFile();
  await save(file, { flag: new AtomicArc(true), count: new AtomicNumber(5) });
  const { atomicArc, atomicNumber, content, define, encoded, number } = record;
  expect(readFileSync(file)).toEqual(
    fileOf(atomicArc('flag'), encoded(), define, content, atomicNumber('count'), number(5), content),
  );
});
