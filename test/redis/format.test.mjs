// What is stored in Redis. Data outlives a release, so no expected text here may ever change.
import { expect, test } from 'vitest';
import { AtomicNumber } from 'atomic-cells';
import { expectRejection } from '../support/checks.mjs';
import { collectWarnings, connect, failureOf, startRedis, until } from './support.mjs';

const STORED = [
  [
    'object',
    { name: 'Ada', tags: ['a', 1.5, null], on: true },
    '{"name":"Ada","tags":["a",1.5,null],"on":true}',
  ],
  ['string', 'naïve "☃" 😀\n', '"naïve \\"☃\\" 😀\\n"'],
  ['lone surrogate', '\ud800', '"\\ud800"'],
  ['zero', 0, '0'],
  ['false', false, 'false'],
  ['null', null, 'null'],
  ['', '', '""'],
  ['ключ 😀 {a}*', [], '[]'],
  ['#' + 'long'.repeat(1000), {}, '{}'],
];

test('a value is a Redis string of plain JSON at prefix + key, and nothing else is stored', async () => {
  const redis = await startRedis();
  const { map } = await connect(redis, { prefix: 'é:' });
  for (const [key, value, text] of STORED) {
    await map.set(key, value);
    expect(await redis.command('GET', `é:${key}`)).toBe(text);
    expect(await redis.command('PTTL', `é:${key}`)).toBe(-1);
    await map.delete(key);
    await map.fetch(key, () => value, { ttl: Infinity });
    expect(await redis.command('GET', `é:${key}`)).toBe(text);
  }
  expect(await redis.command('DBSIZE')).toBe(STORED.length);
});

test('text that another client wrote is read, and replaces the copy of any key', async () => {
  const redis = await startRedis();
  const { map } = await connect(redis, { prefix: 'é:' });
  for (const [key, value, text] of STORED) {
    expect(await map.get(key)).toBeUndefined();
    await redis.command('SET', `é:${key}`, ` ${text}\r\n`);
    await until(async () => (await map.get(key)) !== undefined);
    expect(await map.get(key)).toEqual(value);
  }
});

test("a ttl is the key's own expiry, rounded up, and a set without one removes it", async () => {
  const redis = await startRedis();
  const { map } = await connect(redis);
  await map.set('set', 1, { ttl: 3_600_000.5 });
  await map.fetch('fetched', () => 1, { ttl: 3_600_001 });
  for (const key of ['p:set', 'p:fetched']) {
    const ttl = await redis.command('PTTL', key);
    expect(ttl).toBeGreaterThan(3_000_000);
    expect(ttl).toBeLessThanOrEqual(3_600_001);
  }
  await map.set('set', 2);
  expect(await redis.command('PTTL', 'p:set')).toBe(-1);
});

test('toJSON is honoured, and a property that is undefined is left out', async () => {
  const redis = await startRedis();
  const { map } = await connect(redis);
  const point = new (class Point {
    x = 1;
  })();
  await map.set('key', { at: new Date(0), note: undefined, point });
  expect(await map.get('key')).toStrictEqual({ at: '1970-01-01T00:00:00.000Z', point: { x: 1 } });
});

test('a value that JSON would drop or empty is refused with its path, and nothing is written', async () => {
  const redis = await startRedis();
  const { map } = await connect(redis);
  const circle = {};
  circle.self = circle;
  for (const [value, message] of [
    [undefined, 'value is undefined'],
    [new Map([[1, 2]]), 'value is an instance of Map'],
    [{ a: [0, { b: new Set() }] }, 'value.a[1].b is an instance of Set'],
    [{ run() {} }, 'value.run is a function'],
    [[undefined], 'value[0] is undefined'],
    [{ n: NaN }, 'value.n is NaN'],
    [{ n: 1n }, 'value.n is a bigint'],
    [{ s: Symbol() }, 'value.s is a symbol'],
    [{ at: new Date(NaN) }, 'value.at is an invalid Date'],
    [new Error('lost'), 'instance of Error'],
    [new Uint8Array(1), 'instance of Uint8Array'],
    [{ later: Promise.resolve() }, 'instance of Promise'],
    [new (class {})(), 'no public field'],
    [{ cell: new AtomicNumber() }, 'value.cell is a cell'],
    [circle, 'circular'],
  ]) {
    await expectRejection(map.set('key', value), 'UNSHAREABLE', message);
  }
  const fetched = map.fetch('key', () => new Map(), { ttl: 1000 });
  await expectRejection(fetched, 'UNSHAREABLE', 'Map');
  expect(await redis.command('DBSIZE')).toBe(0);
});

test('a value that is not JSON, or of another type, fails only the reads of its key', async () => {
  const redis = await startRedis();
  await redis.command('MSET', 'p:text', '{"password": hunter2}', 'p:good', '1');
  await redis.command('LPUSH', 'p:list', '1');
  const { map, errors, copies } = await connect(redis);
  const [text, list, good] = await Promise.all([
    failureOf(map.get('text')),
    failureOf(map.get('list')),
    map.get('good'),
  ]);
  expect(text.message).toMatch(/^Cannot read "p:text" .*not JSON/);
  expect(text.stack + text.cause.stack).not.toContain('hunter2');
  expect(list.message).toMatch(/^Cannot read "p:list" .*WRONGTYPE/);
  expect([good, copies.has('good'), errors]).toEqual([1, true, []]);
  await redis.command('SET', 'p:list', '"mended"');
  expect(await map.get('list')).toBe('mended');
});

test('JSON that is too deep or too large for a copy, or has a __proto__ key, is still read and frozen', async () => {
  const redis = await startRedis();
  await redis.command('SET', 'p:deep', '['.repeat(2000) + ']'.repeat(2000));
  await redis.command('SET', 'p:large', JSON.stringify(['x'.repeat(200_000)]));
  await redis.command('SET', 'p:proto', '{"__proto__":{"admin":true}}');
  const { map } = await connect(redis, { maxBytes: 100_000 });
  let depth = 0;
  for (let array = await map.get('deep'); array; array = array[0]) depth += Object.isFrozen(array);
  expect(depth).toBe(2000);
  expect((await map.get('large'))[0]).toHaveLength(200_000);
  const value = await map.get('proto');
  expect([Object.keys(value), value.admin]).toEqual([['__proto__'], undefined]);
});

test('a Buffer is stored through its toJSON with one warning, and a large integer is rounded', async () => {
  const warnings = collectWarnings();
  const redis = await startRedis();
  const { map } = await connect(redis);
  for (const key of ['a', 'b']) await map.set(key, { body: Buffer.from([1, 2]) });
  expect(await map.get('a')).toEqual({ body: { type: 'Buffer', data: [1, 2] } });
  expect(warnings).toEqual([expect.stringMatching(/^value\.body is a Buffer/)]);
  await redis.command('SET', 'p:id', '9007199254740993');
  expect(await map.get('id')).toBe(2 ** 53);
});
