// The collector, under the real prom-client. test/prometheus gives its output to Prometheus's own tools.
import { AtomicMap, AtomicNumber, metrics, Mutex, names, unlink } from 'atomic-cells';
import { collectCellMetrics } from 'atomic-cells/prom-client';
import { Gauge, register as globalRegistry, Registry } from 'prom-client';
import { afterEach, expect, test } from 'vitest';
import { expectError } from '../support/checks.mjs';
import { kinds } from '../support/kinds.mjs';
import { inWorker } from '../support/threads.mjs';
import { ODD_NAMES, page } from './support.mjs';

afterEach(() => names().forEach(unlink));

function newRegistry(options, contentType) {
  const register = new Registry(contentType);
  collectCellMetrics({ register, ...options });
  return register;
}

const samplesOf = async (register) => (await register.metrics()).match(/^[^#\n].*/gm) ?? [];

test('each scrape reads the cells of all threads afresh, and an unlinked cell leaves', async () => {
  const register = newRegistry();
  expect(await samplesOf(register)).toEqual([]);
  await inWorker(({ AtomicMap }) => void AtomicMap.named('users').set('a', 1).get('a'));
  const hits = (count) => `atomic_cells_map_hits_total{name="users"} ${count}`;
  const first = samplesOf(register);
  AtomicMap.named('users').get('a');
  const second = samplesOf(register);
  expect(await first).toContain(hits(1));
  expect(await second).toContain(hits(2));
  register.resetMetrics();
  expect(await samplesOf(register)).toContain(hits(2));
  unlink('users');
  expect(await samplesOf(register)).toEqual([]);
  AtomicMap.named('users');
  expect(await samplesOf(register)).toContain(hits(0));
});

test('a metric that is read alone is fresh too', async () => {
  const register = newRegistry();
  const number = AtomicNumber.named('n');
  await register.getSingleMetricAsString('atomic_cells_number_bytes');
  number.add(5);
  expect(await register.getSingleMetricAsString('atomic_cells_number_value')).toContain('{name="n"} 5');
});

test('every figure of every kind is a metric, in base units, as the manual lists them', async () => {
  for (const { name, named } of kinds) named?.(name);
  const guard = Mutex.named('Mutex').lock();
  const waited = Mutex.named('Mutex').withLockAsync(() => {});
  await new Promise((resolve) => setTimeout(resolve, 1));
  guard.unlock();
  await waited;

  const families = await newRegistry().getMetricsAsJSON();
  const snake = (text) => text.replace(/\B[A-Z]/g, '_$&').toLowerCase();
  const expected = metrics().flatMap(({ name, kind, ...figures }) =>
    Object.entries(figures).map(([field, value]) => [
      `atomic_cells_${snake(kind.replace('Atomic', ''))}_${snake(field).replace('_ms', '_seconds')}`,
      [{ labels: { name }, value: field === 'waitedMs' ? value / 1000 : value }],
    ]),
  );
  expect(
    Object.fromEntries(families.map(({ name, values }) => [name.replace(/_total$/, ''), values])),
  ).toEqual(Object.fromEntries(expected));
  expect(metrics().find(({ name }) => name === 'Mutex').waitedMs).toBeGreaterThan(0);
  for (const { name, type } of families) expect(type).toBe(name.endsWith('_total') ? 'counter' : 'gauge');

  const listed = [];
  let rowKinds;
  for (const line of /^\| `KIND`.*?\n\n/ms.exec(page)[0].trim().split('\n').slice(3)) {
    const [, kindsHere, figures] = line.split('|').map((cell) => cell.match(/\w+/g));
    rowKinds = kindsHere ?? rowKinds;
    listed.push(...rowKinds.flatMap((kind) => figures.map((figure) => `atomic_cells_${kind}_${figure}`)));
  }
  expect(listed.sort()).toEqual(
    families
      .map(({ name }) => name)
      .filter((name) => !name.endsWith('_bytes'))
      .sort(),
  );
});

test("a cell's name is only a label's value, and no two cells share a series", async () => {
  for (const [index, name] of ODD_NAMES.entries()) AtomicNumber.named(name, index);
  const text = Buffer.from(await newRegistry().metrics()).toString();
  const samples = text.split('\n').filter((line) => /^[^#]/.test(line));
  for (const line of samples)
    expect(line).toMatch(/^atomic_cells_number_(bytes|value)\{name="([^"\\]|\\[\\"n])*"\} \d+$/);
  expect(new Set(samples.map((line) => line.replace(/\d+$/, ''))).size).toBe(2 * ODD_NAMES.length);
  expect(samples).toContain('atomic_cells_number_value{name="007"} 7');
});

test('it takes the global registry, a prefix, default labels and OpenMetrics', async () => {
  AtomicMap.named('m').get('a');
  collectCellMetrics();
  expect(await samplesOf(globalRegistry)).toContain('atomic_cells_map_misses_total{name="m"} 1');
  const register = newRegistry({ prefix: 'shop_' }, Registry.OPENMETRICS_CONTENT_TYPE);
  register.setDefaultLabels({ region: 'eu' });
  for (const _scrape of [1, 2]) {
    expect(await samplesOf(register)).toContain('shop_atomic_cells_map_misses_total{name="m",region="eu"} 1');
  }
  expect(await globalRegistry.metrics()).not.toContain('shop_');
});

test('bad options and a second call are refused with their cause, and register nothing', () => {
  const register = new Registry();
  const refuses = (options, message) =>
    expectError(() => collectCellMetrics(options), 'INVALID_ARGUMENT', message);
  for (const options of [null, 'shop_', register]) refuses(options, /^options must be an object such as/);
  refuses({ registry: register }, /^options.registry is unknown/);
  for (const bad of [null, {}, [register]]) refuses({ register: bad }, /^options.register must be/);
  for (const prefix of ['my-app_', '1', 'a\n', 7]) refuses({ register, prefix }, /^options.prefix must be/);
  new Gauge({ name: 'atomic_cells_number_value', help: 'Taken.', registers: [register] });
  refuses({ register }, /has atomic_cells_number_value already/);
  expect(register.getMetricsAsArray()).toHaveLength(1);
  refuses({ register: newRegistry() }, /once for each registry/);
});
