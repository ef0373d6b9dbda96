// What a scrape costs, for 1,000 named cells.
import { AtomicArc, AtomicMap, AtomicNumber, Channel, KeyedMutex, Mutex } from 'atomic-cells';
import { metrics, names, Semaphore, unlink } from 'atomic-cells';
import { collectCellMetrics } from 'atomic-cells/prom-client';
import { Registry } from 'prom-client';
import { now } from '../harness/crew.js';
import { check, interleave, type Row } from '../harness/rows.js';

const CELLS = 1000;
const BUDGET = { name: 'budget', limit: 1, sample: () => 5e6 };

/** Each makes a named cell that holds `items` entries, jobs or elements, if its kind holds any. */
type Maker = (name: string, items: number) => Disposable;

const makeMap: Maker = (name, items) => {
  const map = AtomicMap.named<number, number>(name, { ttl: 3_600_000 });
  for (let key = 0; key < items; key++) map.set(key, key);
  return map;
};

const MIXED: Maker[] = [
  makeMap,
  (name, items) => {
    const channel = Channel.named<number>(name, Infinity);
    for (let job = 0; job < items; job++) channel.send(job);
    return channel;
  },
  (name, items) => AtomicArc.named(name, Array.from({ length: items }, String)),
  (name, items) => Mutex.named(name, Array.from({ length: items }, String)),
  (name) => KeyedMutex.named(name),
  (name) => Semaphore.named(name, 10),
  (name) => AtomicNumber.named(name),
];

function populate(makers: readonly Maker[], items: number): void {
  names().forEach(unlink);
  for (let index = 0; index < CELLS; index++) {
    makers[index % makers.length](`cell ${String(index)}`, items)[Symbol.dispose]();
  }
}

function timeMetrics(): number {
  const start = now();
  const rows = metrics();
  const time = now() - start;
  check('metrics()', rows.length, CELLS);
  return time;
}

export default async function* scrapes(): AsyncGenerator<Row> {
  const register = new Registry();
  collectCellMetrics({ register });
  const timeCollector = async (): Promise<number> => {
    const start = now();
    const families = await register.getMetricsAsJSON();
    const time = now() - start;
    const sizes = families.filter(({ name }) => name.endsWith('_bytes'));
    check('The collector', sizes.flatMap(({ values }) => values).length, CELLS);
    return time;
  };
  const row = (work: string): Promise<Row> =>
    interleave(work, [
      { name: 'atomic-cells', sample: timeCollector },
      { name: '`metrics()` alone', sample: timeMetrics },
      BUDGET,
    ]);

  populate(MIXED, 1);
  yield await row("A scrape of 1,000 cells of seven kinds, less prom-client's formatting");
  populate([makeMap], 100);
  yield await row('A scrape of 1,000 maps');
}
