// Three threads keep steady reads and writes going through a relay, while faults come in a random order, each with
// a random length. No read may be too stale, and the threads must recover after each. ATOMIC_CELLS_SEED repeats a run.
//
// A foreign client changes "hot" all the time, and "cold" only during a fault, so that no later notice can hide one
// that was lost. Reads are checked afterwards against the logged times, so a slow machine cannot fail a right answer.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { AtomicMap } from 'atomic-cells';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { provide } from '../../scripts/support/programs.mjs';
import { seed, soak } from '../safety/support/run.mjs';
import { History } from './history.mjs';
import { Redis } from './server.mjs';
import { now, optionsFor, startRelay, until } from './support.mjs';

const KEYS = ['hot', 'cold'];
const MAX_STALENESS = 300;
const TIMEOUT = 600;

/** Two servers behind one address, and the threads that use it. */
class Scene {
  history = new History();
  reports = [];
  /** The periods in which writes may have been lost with their server. */
  losses = [];
  #serial = 0;

  async start(program) {
    [this.primary, this.spare] = [await Redis.startProgram(program), await Redis.startProgram(program)];
    onTestFinished(() => Promise.all([this.primary.dispose(), this.spare.dispose()]));
    this.relay = await startRelay(this.primary);
    await this.write(KEYS);
    const name = randomUUID();
    this.threads = ['fail', 'fail', 'load'].map((whenDown, index) => {
      const options = optionsFor(this.relay, { maxStaleness: MAX_STALENESS, timeout: TIMEOUT, whenDown });
      const workerData = { name, index, options, keys: KEYS };
      return new Worker(new URL('traffic-thread.mjs', import.meta.url), { workerData });
    });
    onTestFinished(() => Promise.all(this.threads.map((thread) => thread.terminate())));
    await Promise.all(this.threads.map((thread) => once(thread, 'message')));
    this.copies = AtomicMap.named(`atomic-cells/redis:${name}`, { maxBytes: 64 * 2 ** 20 });
  }

  /** Sets the keys on `server`. They count as changed once `andThen` has finished too. */
  write(keys, server = this.primary, andThen = () => {}) {
    const value = ++this.#serial;
    const words = keys.flatMap((key) => [`p:${key}`, value]);
    return this.history.change(keys, value, () => server.command('MSET', ...words).then(andThen));
  }

  async writeFor(ms) {
    await this.write(['cold']);
    for (const end = now() + ms; now() < end; await sleep(20)) await this.write(['hot']);
  }

  /** Gives each thread's report since the last. The threads in `pausing` first block for `pause` ms. */
  async collect(pausing = [], pause = 0) {
    const ask = async (thread, index) => {
      thread.postMessage({ pause: pausing.includes(index) ? pause : 0 });
      return (await once(thread, 'message'))[0];
    };
    const reports = await Promise.all(this.threads.map(ask));
    this.reports.push(...reports);
    return reports;
  }

  /** Waits for a period in which copies are used, and in which every kind of call succeeds on every thread. */
  async untilRecovered() {
    const late = now() + MAX_STALENESS;
    const isWell = ({ failures, ...lists }) =>
      failures === 0 && Object.values(lists).every((list) => list.some(({ start }) => start > late));
    await until(async () => {
      const { hits } = this.copies.stats();
      await this.write(['hot']);
      await sleep(100);
      return (await this.collect()).every(isWell) && this.copies.stats().hits > hits;
    });
  }

  /** Changes properties of the relay for a while. */
  async impair(changes, ms) {
    const before = Object.fromEntries(Object.keys(changes).map((name) => [name, this.relay[name]]));
    Object.assign(this.relay, changes);
    await this.writeFor(ms);
    Object.assign(this.relay, before);
  }

  /** Runs a fault in which the threads' own writes may be lost. */
  async losingWrites(fault) {
    const start = now();
    await fault();
    await this.untilRecovered();
    this.losses.push({ start, end: now() });
  }
}

/** `ms` is the fault's length, and `threads` are the indices of the threads that it may strike. */
const FAULTS = {
  async kill(scene) {
    for (const link of scene.relay.links) link.hold();
    await scene.write(['cold']);
    await scene.primary.command('CLIENT', 'KILL', 'TYPE', 'normal');
  },
  restart: (scene, { ms }) =>
    scene.losingWrites(async () => {
      await scene.history.change(KEYS, null, () => scene.primary.kill());
      await sleep(ms);
      await scene.primary.start();
      await scene.write(KEYS);
    }),
  async silence(scene, { ms }) {
    scene.relay.silence();
    await scene.writeFor(ms);
    scene.relay.silencesNewLinks = false;
  },
  delay: (scene, { ms }) => scene.impair({ delay: ms / 2 }, ms),
  'slow link': (scene, { ms }) => scene.impair({ bytesPerTick: 4 }, ms),
  failover: (scene) =>
    scene.losingWrites(async () => {
      const [old, next] = [scene.primary, scene.spare];
      await next.command('REPLICAOF', 'NO', 'ONE');
      await scene.write(KEYS, next, () => ((scene.relay.port = next.port), old.demote()));
      [scene.primary, scene.spare] = [next, old];
    }),
  pause: (scene, { ms, threads }) => Promise.all([scene.collect(threads, ms), scene.writeFor(ms)]),
};

/** Every fault once in each round. */
function planFor(seed) {
  const names = Object.keys(FAULTS);
  const details = fc.record({
    ms: fc.integer({ min: 100, max: 2 * TIMEOUT }),
    threads: fc.subarray([0, 1, 2], { minLength: 1 }),
  });
  const order = fc.shuffledSubarray(names, { minLength: names.length });
  const sequence = fc.sample(order, { seed, numRuns: soak ? 20 : 1, unbiased: true }).flat();
  return fc
    .sample(details, { seed, numRuns: sequence.length, unbiased: true })
    .map((each, index) => ({ ...each, name: sequence[index] }));
}

test.each([
  ['Redis', () => 'redis-server', seed],
  ['Valkey', () => provide('valkey-server'), seed + 1],
])(
  '%s: through random faults no read is too stale, and every thread recovers',
  async (_, findProgram, seed) => {
    const scene = new Scene();
    await scene.start(await findProgram());
    await scene.untilRecovered();
    for (const fault of planFor(seed)) {
      await FAULTS[fault.name](scene, fault);
      await scene.untilRecovered();
      const reports = scene.reports.splice(0);
      const all = (list) => reports.flatMap((report) => report[list]);
      const isWrong = ({ value, expected }) => value !== expected;
      const mayBeLost = (call) => scene.losses.some(({ start, end }) => call.start < end && call.end > start);
      expect({
        fault,
        stale: all('reads').filter((read) => !scene.history.isFresh(read, MAX_STALENESS)),
        missedOwnWrites: all('ownReads').filter((read) => isWrong(read) && !mayBeLost(read)),
        wrongFetches: all('fetches').filter(isWrong),
      }).toEqual({ fault, stale: [], missedOwnWrites: [], wrongFetches: [] });
    }
  },
);
