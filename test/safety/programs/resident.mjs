// node resident.mjs SCENARIO: each scenario throws unless the process's resident memory behaves.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { AtomicMap, SharedBytes } from 'atomic-cells';
import { advance, DAY } from '../../support/clock.mjs';
import { bump, counter, spawn } from '../../support/threads.mjs';

const MiB = 2 ** 20;
const rss = () => process.memoryUsage.rss();

/** Pages go back in the background, and nothing reports when. The test ends a process that waits for ever. */
async function until(condition) {
  while (!condition()) await setTimeout(5);
}

function backgroundThreads() {
  const nameOf = (thread) => {
    try {
      return readFileSync(`/proc/self/task/${thread}/comm`, 'latin1');
    } catch {
      return 'a thread that has just ended';
    }
  };
  return readdirSync('/proc/self/task').filter((thread) => nameOf(thread) === 'atomic-cells\n').length;
}

const smaps = () => readFileSync('/proc/self/smaps', 'latin1');

/** The resident bytes of the mappings that fork() leaves out, which have the flag "dc". */
function residentButNotInherited() {
  const mappings = [...smaps().matchAll(/^Rss: +(\d+) kB$[^]*?^VmFlags:(.*)$/gm)];
  return mappings.reduce((sum, [, kB, flags]) => sum + (flags.includes(' dc') ? kB * 1024 : 0), 0);
}

const ENTRIES = 40_000;

/** Fills the map with about 160 MiB, empties it with `empty`, and waits for nine tenths to come back. */
async function comesBack(map, empty, valueOf = () => 'x'.repeat(4000)) {
  const before = rss();
  for (let key = 0; key < ENTRIES; key++) map.set(key, valueOf());
  const grown = rss() - before;
  assert(grown > 150 * MiB);
  empty(map);
  await until(() => rss() - before < grown / 10 && backgroundThreads() === 0);
}

function fillInTurn({ AtomicMap, SharedBytes }, { go, index, shared }, { post, reach }) {
  const cache = AtomicMap.named('cache');
  const text = 'x'.repeat(50_000);
  post();
  reach(go, index + 1);
  for (let key = 0; key < 1500; key++) {
    const value = shared ? SharedBytes.alloc(text.length) : text;
    cache.set(`${index}:${key}`, value);
    if (shared) value.dispose();
    // An entry that stays keeps malloc from shrinking this thread's arena.
    if (key % 100 === 0) AtomicMap.named('kept').set(`${index}:${key}`, text);
  }
  post();
  reach(go, Infinity);
}

async function takeTurns(shared) {
  const maxBytes = 64 * MiB;
  AtomicMap.named('cache', { maxBytes });
  const go = counter();
  const writers = [0, 1, 2, 3].map((index) => spawn(fillInTurn, { go, index, shared }));
  await Promise.all(writers.map((writer) => writer.next()));
  const before = rss();
  for (const writer of writers) {
    bump(go);
    await writer.next();
  }
  // Four arenas would make it four times.
  assert(rss() - before < 2 * maxBytes, `${(rss() - before) / maxBytes} times maxBytes`);
  await Promise.all(writers.map((writer) => writer.terminate()));
}

const scenarios = {
  'threads that write strings in turn share their memory': () => takeTurns(false),
  'threads that write SharedBytes in turn share their memory': () => takeTurns(true),
  'clear returns the memory': () => comesBack(new AtomicMap(), (map) => map.clear()),
  'dispose returns the memory': () => comesBack(new AtomicMap(), (map) => map.dispose()),
  'deleting each key returns the memory': () =>
    comesBack(new AtomicMap(), (map) => {
      for (let key = 0; key < ENTRIES; key++) assert(map.delete((key * 7919) % ENTRIES));
    }),
  'size returns the memory of expired entries': () =>
    comesBack(new AtomicMap({ ttl: DAY }), (map) => {
      advance(map, 2);
      assert.equal(map.size, 0);
    }),
  'clear returns the memory of SharedBytes': () => {
    let last;
    const valueOf = () => (last?.dispose(), (last = SharedBytes.alloc(4000)));
    return comesBack(new AtomicMap(), (map) => map.clear(), valueOf);
  },
  'clear returns the pages between the entries of another map': async () => {
    const [pages, sessions] = [new AtomicMap(), new AtomicMap()];
    const [page, profile] = ['x'.repeat(15_000), 'y'.repeat(1100)];
    const before = rss();
    for (let id = 0; id < 10_000; id++) {
      pages.set(id, page);
      sessions.set(id, { id, profile });
    }
    const grown = rss() - before;
    pages.clear();
    // With larger pages, no hole holds a whole one.
    if (/^KernelPageSize: +4 kB/m.test(smaps())) await until(() => rss() - before < grown / 2);
    assert.equal(sessions.get(9999).profile, profile);
  },
  'a child process inherits no pages of maps or SharedBytes': () => {
    const before = residentButNotInherited();
    const map = new AtomicMap();
    for (let key = 0; key < 8192; key++) map.set(key, 'x'.repeat(2048));
    const bytes = [MiB, 15 * MiB].map((size) => SharedBytes.from(Buffer.alloc(size, 1)));
    assert(residentButNotInherited() - before >= 32 * MiB);
    const input = bytes[0].bytes;
    assert.deepEqual(execFileSync('cat', { input, maxBuffer: 2 * MiB }), input);
    assert.equal(execFileSync('echo', ['-n', map.get(0)]).toString(), map.get(0));
  },
  'clear returns the memory beside a writer': async () => {
    const map = AtomicMap.named('map');
    const writer = spawn(({ AtomicMap }, never, { post }) => {
      const map = AtomicMap.named('map');
      post();
      for (; ; Atomics.wait(never, 0, 0, 1)) map.set('other', 'value');
    }, counter());
    await writer.next();
    await comesBack(map, () => map.clear());
    await writer.terminate();
  },
  'a small map starts no thread, and a large one does': async () => {
    const map = new AtomicMap();
    for (let key = 0; key < 500; key++) map.set(key, { key });
    map.clear();
    await setTimeout(5);
    assert.equal(backgroundThreads(), 0);
    do {
      for (let key = 0; key < ENTRIES; key++) map.set(key, { key });
      map.clear();
    } while (backgroundThreads() === 0);
  },
  'the process may end while memory is being freed': () => {
    const map = new AtomicMap();
    for (let key = 0; key < 5 * ENTRIES; key++) map.set(key, { key });
    map.clear();
    process.exit();
  },
};

if (process.argv[2] === undefined) console.log(JSON.stringify(Object.keys(scenarios)));
else await scenarios[process.argv[2]]();
