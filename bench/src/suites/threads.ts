// Throughput on several threads. A figure is the time for one step, over all threads together.
import { AtomicArc, type Id, Mutex } from 'atomic-cells';
import '../harness/application.js';
import { Crew, type Gate, type Shift, shift } from '../harness/crew.js';
import { check, interleave, type Row } from '../harness/rows.js';
import { config, type Sample } from '../harness/values.js';
import { SharedMutex } from '../peers/shared-mutex.js';

// The loops are functions of the module, so that what the compiler learns lasts from round to round.

function readLoop(cell: AtomicArc<Sample>, count: number): number {
  let sum = 0;
  for (let i = 0; i < count; i++) sum += cell.get().one;
  return sum;
}

function addLoop(lock: Mutex<number>, count: number): number {
  for (let i = 0; i < count; i++) {
    const guard = lock.lock();
    guard.value += 1;
    guard.unlock();
  }
  return count;
}

function addByHandLoop(lock: SharedMutex, count: number): number {
  for (let i = 0; i < count; i++) {
    lock.lock();
    lock.value[0] += 1;
    lock.unlock();
  }
  return count;
}

export function read(gate: Gate, id: Id<AtomicArc<Sample>>): Promise<Shift> {
  const cell = AtomicArc.open(id);
  return shift(gate, (count) => readLoop(cell, count));
}

export function add(gate: Gate, id: Id<Mutex<number>>): Promise<Shift> {
  const lock = Mutex.open(id);
  return shift(gate, (count) => addLoop(lock, count));
}

export function addByHand(gate: Gate, buffer: SharedArrayBuffer): Promise<Shift> {
  const lock = new SharedMutex(buffer);
  return shift(gate, (count) => addByHandLoop(lock, count));
}

function reading(crew: Crew, alone: Crew, limit?: number): Promise<Row> {
  const id = new AtomicArc<Sample>(config()).share();
  return interleave(`\`get()\` on ${crew.workers.length} threads`, [
    { name: 'atomic-cells', sample: async () => (await crew.throughput(read, id)).ns },
    { name: 'one thread', limit, sample: async () => (await alone.throughput(read, id)).ns },
  ]);
}

async function adding(crew: Crew): Promise<number> {
  const lock = new Mutex(0);
  const { steps, ns } = await crew.throughput(add, lock.share());
  check('Mutex', lock.lock().value, steps);
  return ns;
}

function contending(crew: Crew, limit?: number): Promise<Row> {
  return interleave(`\`Mutex<number>\`, contended on ${crew.workers.length} threads`, [
    { name: 'atomic-cells', sample: () => adding(crew) },
    {
      name: 'hand-written mutex',
      limit,
      async sample() {
        const lock = new SharedMutex();
        const { steps, ns } = await crew.throughput(addByHand, lock.buffer);
        check('The hand-written mutex', lock.value[0], steps);
        return ns;
      },
    },
  ]);
}

export default async function* threads(): AsyncGenerator<Row> {
  const [one, two, eight] = [1, 2, 8].map((size) => new Crew(import.meta.url, size));
  yield reading(two, one, 1 / 1.8);
  yield contending(two, 2);
  yield contending(eight, 2);
  const many = new Crew(import.meta.url, 64);
  yield contending(many);
  await Promise.all([one, two, eight, many].map((crew) => crew.dismiss()));
}
