// Resident memory. Each figure is one reading, taken in a new process.
import { getHeapStatistics } from 'node:v8';
import { AtomicArc, type Id, Mutex, SharedBytes, stats } from 'atomic-cells';
import { Crew } from '../harness/crew.js';
import { inNewProcess } from '../harness/process.js';
import { check, figure, quick, readings, type Row } from '../harness/rows.js';
import { config } from '../harness/values.js';

const SCALE = quick ? 0.01 : 1;
const BLOCK = 200e6 * SCALE;

/** Resident memory halfway through `steps`, and at the end. */
function halves(steps: number, step: () => void): number[] {
  return [0, 1].map(() => {
    for (let i = 0; i < steps / 2; i++) step();
    return process.memoryUsage.rss();
  });
}

export function storeAndGet(): number[] {
  const value = config();
  const cell = new AtomicArc(value);
  return halves(1e6 * SCALE, () => {
    cell.store(value);
    check('get', cell.get().one, 1);
  });
}

const kept: Uint8Array[] = [];

export function sumOf(source: Id<SharedBytes> | Uint8Array): number {
  const bytes = typeof source === 'string' ? SharedBytes.open(source).bytes : source;
  kept.push(bytes);
  let sum = 0;
  for (let i = 0; i < bytes.length; i++) sum += bytes[i];
  return sum;
}

export async function readOnFour(shared: boolean): Promise<number> {
  const crew = new Crew(import.meta.url, 4);
  await crew.all(sumOf, new Uint8Array(1));
  const before = process.memoryUsage.rss();
  const block = shared ? SharedBytes.alloc(BLOCK) : undefined;
  kept.push((block?.bytes ?? new Uint8Array(BLOCK)).fill(1));
  for (const sum of await crew.all(sumOf, block?.share() ?? kept[0])) check('A reader', sum, BLOCK);
  const grown = process.memoryUsage.rss() - before;
  await crew.dismiss();
  return grown;
}

/** All that is resident outside V8's heap: the cell, its value, malloc's overhead and the handle's entry. */
export function idleCell(kind: 'AtomicArc' | 'Mutex'): number {
  const outsideHeap = (): number => {
    globalThis.gc?.();
    return process.memoryUsage.rss() - getHeapStatistics().total_physical_size;
  };
  const before = outsideHeap();
  const cells = Array.from({ length: 1e6 * SCALE }, (_, i) =>
    kind === 'Mutex' ? new Mutex(i) : new AtomicArc(i),
  );
  const grown = outsideHeap() - before;
  check('stats().cells', stats().cells, cells.length);
  return grown / cells.length;
}

function levelling(work: string, [halfway, end]: number[]): Row {
  return readings(work, end, figure('halfway through', halfway, 1.1));
}

export default async function* memory(): AsyncGenerator<Row> {
  const { url } = import.meta;
  yield levelling('A million `store`s and `get`s, never yielding', await inNewProcess(url, storeAndGet));
  yield readings(
    'Four workers read a 200 MB `SharedBytes`',
    await inNewProcess(url, readOnFour, true),
    figure('one copy', BLOCK, 1.1),
    figure('posted to each', await inNewProcess(url, readOnFour, false)),
  );
  for (const kind of ['AtomicArc', 'Mutex'] as const) {
    yield readings(
      `An idle \`${kind}<number>\``,
      await inNewProcess(url, idleCell, kind),
      figure('budget', 256, 1),
    );
  }
}
