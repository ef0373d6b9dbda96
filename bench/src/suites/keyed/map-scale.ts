// AtomicMap on many threads, and as it grows and shrinks.
import { setTimeout } from 'node:timers/promises';
import { AtomicMap, type Id } from 'atomic-cells';
import { Crew, type Gate, shift, type Shift } from '../../harness/crew.js';
import { entriesOf, keyOf, pick } from '../../harness/keys.js';
import { inNewProcess } from '../../harness/process.js';
import { check, type Entrant, figure, interleave, quick, readings, type Row } from '../../harness/rows.js';
import { cities, type City } from '../../harness/values.js';

const KEYS = 10_000;
const SCALE = quick ? 0.01 : 1;

type Numbers = Id<AtomicMap<string, number>>;

let own: Map<string, number> | undefined;

/** From the shared map, or from a Map of this thread's own. */
export function read(gate: Gate, id: Numbers | undefined): Promise<Shift> {
  const map = id === undefined ? (own ??= new Map(entriesOf(KEYS, Number))) : AtomicMap.open(id);
  return shift(gate, (count) => {
    let right = 0;
    for (let i = 0, at; i < count; i++) if (map.get(keyOf((at = pick(KEYS)))) === at) right++;
    return right;
  });
}

/** Without `id`, the threads share nothing, which shows how well this machine can scale at all. */
async function* readers(work: string, id?: Numbers): AsyncGenerator<Row> {
  const crews = [1, 2, 8].map((size) => new Crew(import.meta.url, size));
  const on = (index: number, name: string, limit?: number): Entrant => ({
    name,
    limit: id === undefined ? undefined : limit,
    sample: async () => (await crews[index].throughput(read, id)).ns,
  });
  const first = id === undefined ? 'Map (private)' : 'atomic-cells';
  if (id !== undefined)
    yield interleave(`${work} on 2 threads, per read`, [on(1, first), on(0, 'on 1 thread', 1 / 1.8)], 21);
  yield interleave(`${work} on 8 threads, per read`, [on(2, first), on(1, 'on 2 threads', 1)], 21);
  await Promise.all(crews.map((crew) => crew.dismiss()));
}

export function slowestWrite(shared: boolean): number {
  const map = shared ? new AtomicMap<string, number>() : new Map<string, number>();
  const size = 2e6 * SCALE;
  let slowest = 0;
  for (let id = 0; id < size; id++) {
    const key = keyOf(id);
    const start = performance.now();
    map.set(key, id);
    slowest = Math.max(slowest, performance.now() - start);
  }
  check('The size', map.size, size);
  return slowest * 1e6;
}

function resident(): number {
  globalThis.gc?.();
  return process.memoryUsage.rss();
}

/** Resident bytes for each entry: when the map is full, and after each key has been deleted. */
export async function fillAndEmpty(ttl: number): Promise<number[]> {
  const size = 1e6 * SCALE;
  const map = new AtomicMap<string, number>(ttl === 0 ? {} : { ttl });
  // V8 sizes its young generation to this work first, so that its growth is not counted.
  for (let id = 0; id < 5 * size; id++) map.has(keyOf(id));
  const before = resident();
  for (let id = 0; id < size; id++) map.set(keyOf(id), id);
  const full = resident();
  // 7 is prime to the size, so this visits every key, out of order.
  for (let id = 0; id < size; id++) check('delete', map.delete(keyOf((id * 7 ** 7) % size)), true);
  // Free pages go back to the system in the background.
  await setTimeout(300);
  return [full, resident()].map((bytes) => Math.max(bytes - before, 0) / size);
}

const kept: unknown[] = [];

/** Every city, from the shared map or from a Map of this thread's own. */
export function readCities(id: Id<AtomicMap<number, City>> | undefined): number {
  const map = id === undefined ? new Map(cities().map((city) => [city.cityId, city])) : AtomicMap.open(id);
  kept.push(map);
  let count = 0;
  for (const key of map.keys()) if (map.get(key)?.cityId === key) count++;
  globalThis.gc?.();
  return count;
}

export function loadCities(): Id<AtomicMap<number, City>> {
  return AtomicMap.from(cities().map((city) => [city.cityId, city])).transfer();
}

export function idle(): void {}

/** A fifth worker loads the shared map and ends, as the records that it parsed would otherwise count. */
export async function citiesOnFour(shared: boolean): Promise<number> {
  const crew = new Crew(import.meta.url, 4);
  await crew.all(idle);
  const before = resident();
  let id;
  if (shared) {
    const loader = new Crew(import.meta.url, 1);
    id = AtomicMap.open(await loader.ask(0, loadCities)).share();
    await loader.dismiss();
  }
  for (const count of await crew.all(readCities, id)) check('A reader', count, 135_233);
  const grown = resident() - before;
  await crew.dismiss();
  return grown;
}

export default async function* mapScale(): AsyncGenerator<Row> {
  const { url } = import.meta;
  yield* readers('`get`', AtomicMap.from(entriesOf(KEYS, Number), { maxEntries: KEYS }).share());
  yield* readers('Floor: `get` from a private Map');
  const growers = [
    { name: 'atomic-cells', sample: () => inNewProcess(url, slowestWrite, true) },
    { name: 'Map (private)', limit: 1 / 4, sample: () => inNewProcess(url, slowestWrite, false) },
  ];
  yield interleave('The slowest write while growing to 2,000,000 keys', growers, 5);

  const [full, emptied] = await inNewProcess(url, fillAndEmpty, 0);
  yield readings('An entry of a short key and a number', full, figure('budget', 128, 1));
  const [timed] = await inNewProcess(url, fillAndEmpty, 600_000);
  yield readings('An entry of a short key and a number, with a ttl', timed, figure('budget', 128, 1));
  yield readings(
    'What is left of an entry once the map is emptied',
    emptied,
    figure('when it was full', full, 0.1),
  );
  yield readings(
    'Four workers each read all the cities',
    await inNewProcess(url, citiesOnFour, true),
    figure('a Map in each', await inNewProcess(url, citiesOnFour, false), 0.5),
  );
}
