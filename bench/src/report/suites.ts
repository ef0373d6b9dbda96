// Every suite, in the order in which they run, under the title of its table.

export const SECTIONS: Record<string, readonly string[]> = {
  Reading: ['reads'],
  Writing: ['writes', 'values'],
  Locking: ['locks', 'async-locks'],
  'Numbers, permits and keys': ['keyed/coordination'],
  AtomicMap: [
    'keyed/map',
    'keyed/map-hot',
    'keyed/map-values',
    'keyed/fetch',
    'keyed/map-scale',
    'keyed/map-memory',
    'keyed/hit-ratio',
  ],
  'Across threads': ['threads', 'wake-ups'],
  Channel: ['channel', 'jobs'],
  Servers: ['server'],
  'Across a restart': ['persistence'],
  RedisMap: ['redis', 'redis-faults'],
  Monitoring: ['metrics'],
  'Start-up': ['start-up'],
  Memory: ['memory'],
  Scale: ['scale'],
  'The C++ core': ['core'],
};

export const SUITES = Object.values(SECTIONS).flat();
