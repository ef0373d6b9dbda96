// The public metrics() function, and the row that it gives for each kind of cell.
import { FIGURE_COUNT, Kind, KIND_NAMES } from '../../runtime/protocol';
import { listMetrics } from './operations';

/**
 * A row of metrics(). Its `kind` is the cell's class, and tells which further fields it has.
 *
 * `bytes` is the native memory of what the cell holds, with each Arc and SharedBytes in it but no other cell.
 * `waiting` counts the calls that wait now. `waits` counts the calls that have had to wait, and `waitedMs` is
 * for how long in all; both include the calls that still wait. `recoveries` counts holders whose thread ended.
 *
 * @example
 * Semaphore.named('database', 10);
 * const free = (row: CellMetrics) => (row.kind === 'Semaphore' ? [row.available] : []);
 * console.log(metrics().flatMap(free)); // [ 10 ]
 */
export type CellMetrics = { name: string; bytes: number } & (
  | {
      kind: 'AtomicMap';
      size: number;
      hits: number;
      misses: number;
      evictions: number;
      expirations: number;
      loads: number;
      loadFailures: number;
    }
  | {
      kind: 'Channel';
      ready: number;
      delayed: number;
      running: number;
      failed: number;
      sent: number;
      completed: number;
      retried: number;
      dropped: number;
    }
  | ({ waiting: number; waits: number; waitedMs: number; recoveries: number } & (
      | { kind: 'Mutex' }
      | { kind: 'OptionLock' }
      | { kind: 'KeyedMutex' }
      | { kind: 'Semaphore'; capacity: number; available: number }
    ))
  | { kind: 'AtomicNumber'; value: number }
  | {
      kind:
        | 'AtomicArc'
        | 'AtomicOption'
        | 'AtomicRaw'
        | 'AtomicTake'
        | 'ExclusiveCell'
        | 'Lazy'
        | 'OnceCell'
        | 'TakeCell'
        | 'TryLock';
    }
);

/** `next` gives the cell's figures one by one, in the order of its figures() in native/core. */
function rowOf(name: string, kind: Kind, next: () => number): CellMetrics {
  const bytes = next();
  switch (kind) {
    case Kind.AtomicMap:
      return {
        name,
        kind: 'AtomicMap',
        bytes,
        size: next(),
        hits: next(),
        misses: next(),
        evictions: next(),
        expirations: next(),
        loads: next(),
        loadFailures: next(),
      };
    case Kind.Channel:
      return {
        name,
        kind: 'Channel',
        bytes,
        ready: next(),
        delayed: next(),
        running: next(),
        failed: next(),
        sent: next(),
        completed: next(),
        retried: next(),
        dropped: next(),
      };
    case Kind.Mutex:
    case Kind.OptionLock:
    case Kind.KeyedMutex:
      return {
        name,
        kind: KIND_NAMES[kind] as 'Mutex',
        bytes,
        waiting: next(),
        waits: next(),
        waitedMs: next(),
        recoveries: next(),
      };
    case Kind.Semaphore:
      return {
        name,
        kind: 'Semaphore',
        bytes,
        waiting: next(),
        waits: next(),
        waitedMs: next(),
        recoveries: next(),
        capacity: next(),
        available: next(),
      };
    case Kind.AtomicNumber:
      return { name, kind: 'AtomicNumber', bytes, value: next() };
    default:
      return { name, kind: KIND_NAMES[kind] as 'AtomicArc', bytes };
  }
}

/**
 * A row for each named cell of the process, in the order of names(). Any thread may ask, and it waits for no
 * JavaScript, so it answers while locks are held. The rows are not taken at one instant. A map or a channel has
 * the fields of its stats().
 *
 * @example
 * AtomicNumber.named('requests').add(3);
 * console.log(metrics()); // [ { name: 'requests', kind: 'AtomicNumber', bytes: 0, value: 3 } ]
 */
export function metrics(): CellMetrics[] {
  const { names, numbers } = listMetrics();
  const rows: CellMetrics[] = [];
  let position = 0;
  const next = () => numbers[position++];
  for (let nameStart = 0; position < numbers.length;) {
    const name = names.slice(nameStart, (nameStart += next()));
    const kind: Kind = next();
    const end = position + FIGURE_COUNT;
    rows.push(rowOf(name, kind, next));
    position = end;
  }
  return rows;
}
