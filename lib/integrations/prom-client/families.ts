// The metric families that the collector registers: one for each field of each kind of row of metrics().
import type { CellMetrics } from '../../index';

type Kind = CellMetrics['kind'];

/** How a field is exposed. `suffix` follows the kind's part of the name, and ends in `_total` for a counter. */
type Field = readonly [suffix: string, help: string, divisor?: number];

/** The figures that rows of this kind have beside `bytes`. */
type FieldsOf<K extends Kind> = Exclude<keyof (CellMetrics & { kind: K }), 'name' | 'kind' | 'bytes'>;

export interface Family {
  readonly name: string;
  readonly help: string;
  readonly isCounter: boolean;
  readonly kind: Kind;
  readonly field: string;
  /** Turns the field into the base unit. */
  readonly divisor: number;
}

const WAITS = {
  waiting: ['waiting', 'Calls that are waiting now.'],
  waits: ['waits_total', 'Calls that have had to wait.'],
  waitedMs: [
    'waited_seconds_total',
    'Time that calls have spent waiting, including those that still wait.',
    1000,
  ],
  recoveries: ['recoveries_total', 'Holders whose thread ended before they released their hold.'],
} as const;

/** The type makes a new kind or field of metrics() a compile error here, until it has a metric. */
const FIELDS: { [K in Kind]: Record<FieldsOf<K>, Field> } = {
  AtomicMap: {
    size: ['size', 'Entries in the map.'],
    hits: ['hits_total', 'Reads that found their key.'],
    misses: ['misses_total', 'Reads that did not find their key.'],
    evictions: ['evictions_total', "Entries removed to keep within the map's bounds."],
    expirations: ['expirations_total', 'Entries whose ttl has ended.'],
    loads: ['loads_total', 'Loads that have started.'],
    loadFailures: ['load_failures_total', 'Loads that threw, timed out or lost their thread.'],
  },
  Channel: {
    ready: ['ready', 'Values that are due, and wait for a receiver.'],
    delayed: ['delayed', 'Values whose delay or backoff has not yet passed.'],
    running: ['running', 'Jobs that are being run.'],
    failed: ['failed', 'Jobs that have been set aside, and are still in the channel.'],
    sent: ['sent_total', 'Values that have been sent.'],
    completed: ['completed_total', 'Jobs that are done, and values that were received.'],
    retried: ['retried_total', 'Failed attempts after which the job went back into the channel.'],
    dropped: ['dropped_total', 'Set-aside jobs that were dropped to keep within maxFailed.'],
  },
  Mutex: WAITS,
  OptionLock: WAITS,
  KeyedMutex: WAITS,
  Semaphore: {
    ...WAITS,
    capacity: ['capacity', 'Permits in all.'],
    available: ['available', 'Permits that nobody holds.'],
  },
  AtomicNumber: { value: ['value', 'The value of the number.'] },
  AtomicArc: {},
  AtomicOption: {},
  AtomicRaw: {},
  AtomicTake: {},
  ExclusiveCell: {},
  Lazy: {},
  OnceCell: {},
  TakeCell: {},
  TryLock: {},
};

/** 'AtomicMap' gives 'map', and 'KeyedMutex' gives 'keyed_mutex'. */
function snakeCase(kind: Kind): string {
  return kind
    .replace(/^Atomic/, '')
    .replace(/\B[A-Z]/g, '_$&')
    .toLowerCase();
}

export const FAMILIES: readonly Family[] = (Object.keys(FIELDS) as Kind[]).flatMap((kind) => {
  const fields: Record<string, Field> = {
    bytes: ['bytes', `Native memory of what the ${kind} holds.`],
    ...FIELDS[kind],
  };
  return Object.entries(fields).map(([field, [suffix, help, divisor = 1]]) => ({
    name: `atomic_cells_${snakeCase(kind)}_${suffix}`,
    help,
    isCounter: suffix.endsWith('_total'),
    kind,
    field,
    divisor,
  }));
});
