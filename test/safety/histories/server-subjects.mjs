// The calls to record on the cells that a server shares: maps, keyed mutexes, semaphores, channels and numbers.
import { AtomicMap, AtomicNumber, Channel, KeyedMutex, Semaphore } from 'atomic-cells';
import { channel, CHANNEL_CAPACITY, entry, expiringEntry, lock, number, permits } from './models.mjs';
import { pack, read, subject, unpack, write } from './moves.mjs';

/** So small that no sum reaches another write's number. */
const DELTA = 2 ** -10;

const loading =
  (member) =>
  async (map, { begin, below, dawdle, n }) => {
    let end = begin('claim');
    let isLoader = false;
    const loaded = await map[member]('key', () => {
      end('claimed');
      isLoader = true;
      dawdle();
      const value = below(4) === 0 ? undefined : n;
      end = begin('fill', value);
      return value && pack(value);
    });
    end(unpack(loaded), loaded === undefined && !isLoader ? 'shareAbsence' : undefined);
  };

const onEntry = [
  ...Array(3).fill(read('read', (map) => unpack(map.get('key')))),
  read('read', (map) => unpack([...map].find(([key]) => key === 'key')?.[1])),
  read('isEmpty', (map) => !map.has('key')),
  read('isEmpty', (map) => !map.touch('key', { ttl: 1e9 })),
  write('store', (map, value) => void map.set('key', value)),
  write('tryStore', (map, value) => map.trySet('key', value)),
  write('swap', (map, value, { dawdle }) => {
    let last;
    map.update('key', (current) => ((last = current), dawdle(), value));
    return unpack(last);
  }),
  ...Array(2).fill(read('swap', (map) => unpack(map.take('key')))),
  ...Array(2).fill(read('clear', (map) => map.delete('key'))),
  read('store', (map) => map.clear()),
  (map, { log }) =>
    log('add', DELTA, () => {
      try {
        return map.add('key', DELTA);
      } catch (error) {
        return error.code === 'ERR_CELL_INVALID_ARGUMENT' ? 'refused' : error.code;
      }
    }),
  loading('getOrInit'),
  loading('getOrInitAsync'),
  // Other keys come and go, so that the table changes under the one that is watched.
  (map, { below }) => {
    for (let count = 0; count < 10; count++) if (!map.delete(below(60))) map.set(below(60), 0);
  },
];

/** Up to 0.2 ms, which is the length of a few calls with LONG_KEY. */
const brief = ({ below }) => ({ ttl: (1 + below(40)) / 200 });
const LASTING = 1e9;
/** Copying a long key takes time, in which a write has checked the deadline but has not yet taken effect. */
const LONG_KEY = 'k'.repeat(60_000);

const updatingIfPresent = (key, options) => (map, value) => {
  let last;
  map.update(key, (current) => (last = current) && value, options);
  return unpack(last);
};

const onExpiringEntry = (key) => [
  ...Array(6).fill(read('read', (map) => unpack(map.get(key)))),
  read('isEmpty', (map) => !map.has(key)),
  read('isEmpty', (map) => map.size === 0),
  ...Array(4).fill(write('store', (map, value, tools) => void map.set(key, value, brief(tools)))),
  write('tryStore', (map, value, tools) => map.trySet(key, value, brief(tools))),
  read('take', (map) => unpack(map.take(key))),
  read('touch', (map) => map.touch(key, { ttl: LASTING })),
  write('change', updatingIfPresent(key)),
  ...Array(4).fill(write('extend', updatingIfPresent(key, { ttl: () => LASTING }))),
];

/** Enough reads in a row that the thread makes a copy of the entry, even in a bounded map, and then uses it. */
function rereading(map, { log, dawdle }) {
  for (let count = 0; count < 10; count++) {
    log('read', undefined, () => unpack(map.get('key')));
    dawdle();
  }
}

/** Makes about three quarters of the calls rereads. */
const withRereads = (moves) => [...moves, ...Array(Math.ceil(moves.length / 3)).fill(rereading)];

const holdingKey =
  (op, member) =>
  async (locks, { log, begin, dawdle }) => {
    const end = begin(op);
    const guard = await locks[member]('key');
    if (end(guard ? undefined : 'busy')) return;
    dawdle();
    log('rollback', undefined, () => guard.unlock());
  };

const holdingPermits =
  (op, member) =>
  async (gate, { log, begin, below, dawdle }) => {
    const need = 1 + below(3);
    const end = begin(op, need);
    const permit = await gate[member]({ permits: need });
    if (end(permit ? 'taken' : 'busy') === 'busy') return;
    dawdle();
    log('unlock', need, () => permit.release());
  };

/** A send that times out is left out of the history, so the check fails if its value is ever received. */
const sending =
  (member) =>
  async (queue, { begin, n }) => {
    const end = begin('trySend', n);
    try {
      end((await queue[member](pack(n), { timeout: 0.05 })) ?? true);
    } catch (error) {
      if (error.code !== 'ERR_CELL_TIMEOUT') end(error.code === 'ERR_CELL_CLOSED' ? 'closed' : error.code);
    }
  };

/** Likewise, a receive that times out must have taken nothing. */
const receiving =
  (member) =>
  async (queue, { begin }) => {
    const end = begin('take');
    try {
      end(unpack(await queue[member]({ timeout: 0.05 })));
    } catch (error) {
      if (error.code !== 'ERR_CELL_TIMEOUT') end(error.code);
    }
  };

/** Takes one job and throws, or gives up on the next turn of the event loop. */
async function failingJob(queue, { begin, dawdle }) {
  const [taken, stop] = [begin('take'), new AbortController()];
  const giveUp = setImmediate(() => stop.abort());
  let putBack;
  const fail = (value) => {
    taken(unpack(value));
    dawdle();
    putBack = begin('putBack', unpack(value));
    throw new Error('The job failed.');
  };
  await queue.consumeAsync(fail, { signal: stop.signal }).catch(() => putBack?.());
  clearImmediate(giveUp);
}

const onChannel = [
  ...['trySend', 'trySend', 'trySend', 'send', 'sendAsync'].map(sending),
  ...['tryReceive', 'tryReceive', 'receive', 'receiveAsync'].map(receiving),
  failingJob,
  read('size', (queue) => queue.size),
  read('drain', (queue) => queue.drain().map(unpack).join()),
  (queue, { log, below }) => below(10) === 0 && log('close', undefined, () => queue.close()),
];

/** One in 40 is a fraction, which moves the number to its other word. */
const stored = ({ n, below }) => (below(40) === 0 ? n + 0.5 : n);

export const serverSubjects = {
  AtomicMap: subject(AtomicMap, () => new AtomicMap(), entry, {}, onEntry),

  'an AtomicMap whose entries expire': subject(
    AtomicMap,
    () => new AtomicMap(),
    expiringEntry,
    {},
    onExpiringEntry(LONG_KEY),
  ),

  'an AtomicMap with a hot key': subject(
    AtomicMap,
    () => new AtomicMap({ maxEntries: 1000 }),
    entry,
    {},
    withRereads(onEntry),
  ),

  'an AtomicMap with a hot key that expires': subject(
    AtomicMap,
    () => new AtomicMap(),
    expiringEntry,
    {},
    withRereads(onExpiringEntry('key')),
  ),

  KeyedMutex: subject(
    KeyedMutex,
    () => new KeyedMutex(),
    lock,
    {},
    [
      read('isLocked', (locks) => locks.isLocked('key')),
      holdingKey('tryLock', 'tryLock'),
      holdingKey('lock', 'lock'),
      holdingKey('lock', 'lockAsync'),
    ],
    { reserves: true },
  ),

  Semaphore: subject(
    Semaphore,
    () => new Semaphore(3),
    permits,
    3,
    [
      read('read', (gate) => gate.available),
      holdingPermits('tryLock', 'tryAcquire'),
      holdingPermits('lock', 'acquire'),
      holdingPermits('lock', 'acquireAsync'),
    ],
    { reserves: true },
  ),

  Channel: subject(
    Channel,
    () => new Channel(CHANNEL_CAPACITY, { maxAttempts: Infinity }),
    channel,
    { queued: [] },
    onChannel,
  ),

  AtomicNumber: subject(AtomicNumber, () => new AtomicNumber(), number, 0, [
    read('read', (cell) => cell.get()),
    ...Array(3).fill((cell, { log }) => log('add', 1, () => cell.add())),
    (cell, { log, dawdle }) => log('add', 2, () => cell.update((held) => (dawdle(), held + 2))),
    (cell, tools) => {
      const value = stored(tools);
      tools.log('swap', value, () => cell.swap(value));
    },
    (cell, tools) => {
      const [seen, value] = [tools.log('read', undefined, () => cell.get()), stored(tools)];
      tools.log('compareExchange', [seen, value], () => {
        const result = cell.compareExchange(seen, value);
        return result.ok ? `wrote over ${result.value}` : `found ${result.error}`;
      });
    },
  ]),
};
