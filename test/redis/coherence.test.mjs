// The guarantee of RedisMap through each kind of failure, for two processes of three threads and a foreign writer.
//
// The writer logs when each change was sent and answered, and the threads log when each read started and ended,
// on one clock. The logs are compared afterwards, so a slow machine cannot make a right answer look wrong.
// The key "hot" changes all the time. "cold" changes only during the failure, so that no later notice can hide a
// notice that was lost.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { History } from './history.mjs';
import { Relay } from './relay.mjs';
import { Redis } from './server.mjs';
import { now, optionsFor, sleepUntil, until } from './support.mjs';

const MAX_STALENESS = 300;

let redis, relay, processes;
const history = new History();
let serial = 0;

const write = (key) => history.change([key], ++serial, () => redis.command('SET', `p:${key}`, serial));

async function ask(child, ...order) {
  child.send(order);
  return (await once(child, 'message'))[0];
}

const askAll = (...order) => Promise.all(processes.map((child) => ask(child, ...order)));

/** Changes "cold" once, and "hot" until that change is well over maxStaleness old. */
async function writeThroughFailure() {
  await write('cold');
  for (const end = now() + 2 * MAX_STALENESS; now() < end; await sleep(20)) await write('hot');
}

/** The index of the thread that listens in a process, other than `except`. */
async function listenerOf(id, except) {
  let found;
  await until(async () => {
    const threads = (await redis.connections())
      .filter(({ name, isTracking }) => isTracking && name.startsWith(`${id}/`))
      .map(({ name }) => Number(name.split('/')[1]));
    return (found = threads.findLast((index) => index !== except)) !== undefined;
  });
  return found;
}

async function untilCopiesAreUsed() {
  const before = await askAll('hits');
  await until(async () => (await askAll('hits')).every((hits, index) => hits > before[index] + 10));
}

/** Collects each thread's reports until it has written, and has read "cold" at least maxStaleness from now. */
async function collect() {
  const late = now() + MAX_STALENESS;
  await sleepUntil(late);
  const threads = [];
  await until(async () => {
    (await askAll('report')).flat().forEach((report, index) => (threads[index] ??= []).push(report));
    return threads.every(
      (reports) =>
        reports.slice(1).some(({ writes }) => writes > 0) &&
        reports.some(({ reads }) => reads.some(({ key, start }) => key === 'cold' && start > late)),
    );
  });
  return threads.flat();
}

beforeAll(async () => {
  redis = await Redis.start();
  relay = await Relay.start(redis.port);
  await write('hot');
  await write('cold');
  const options = optionsFor(relay, { maxStaleness: MAX_STALENESS, timeout: 1000 });
  processes = [0, 1].map((id) =>
    fork(new URL('fleet-process.mjs', import.meta.url), [JSON.stringify({ id, options })], { execArgv: [] }),
  );
  await Promise.all(processes.map((child) => once(child, 'message')));
});

afterAll(async () => {
  for (const child of processes ?? []) child.kill('SIGKILL');
  relay?.dispose();
  await redis?.dispose();
});

const FAILURES = {
  'no failure': writeThroughFailure,
  async 'killed connections'() {
    for (const link of relay.links) link.hold();
    await write('cold');
    await redis.command('CLIENT', 'KILL', 'TYPE', 'normal');
  },
  async 'a proxy that goes silent'() {
    relay.silence();
    await writeThroughFailure();
    relay.silencesNewLinks = false;
  },
  async 'late notices'() {
    const links = relay.tracking;
    for (const link of links) link.hold();
    await writeThroughFailure();
    for (const link of links) link.release();
  },
  async 'a stopped server'() {
    redis.signal('SIGSTOP');
    const written = write('cold');
    await sleep(4 * MAX_STALENESS);
    redis.signal('SIGCONT');
    await written;
  },
  async "the listening thread's stall"() {
    const index = await listenerOf(0);
    await ask(processes[0], 'stall', index);
    await writeThroughFailure();
    await listenerOf(0, index);
    await untilCopiesAreUsed();
    await ask(processes[0], 'resume');
    // The thread that has lost its claim ends its connection.
    await until(async () => (await redis.connections()).filter(({ isTracking }) => isTracking).length === 2);
  },
  async "the listening thread's death"() {
    const index = await listenerOf(1);
    await ask(processes[1], 'terminate', index);
    await writeThroughFailure();
    await untilCopiesAreUsed();
    await ask(processes[1], 'start', index);
  },
  // These two come last, because from here on a key that a thread has written may be absent.
  'a flush': () => history.change(['hot', 'cold'], null, () => redis.command('FLUSHALL')),
  async 'a restart'() {
    await write('cold');
    await untilCopiesAreUsed();
    await history.change(['hot', 'cold'], null, () => redis.kill());
    await redis.start();
  },
};

test.each(Object.keys(FAILURES))(
  "no read is too stale, or misses its own process's write, through %s",
  async (name) => {
    await untilCopiesAreUsed();
    await FAILURES[name]();
    await untilCopiesAreUsed();
    const reports = await collect();
    expect(
      reports.flatMap(({ reads }) => reads).filter((read) => !history.isFresh(read, MAX_STALENESS)),
    ).toEqual([]);

    const mayBeAbsent = history.statesOf('cold').some(({ value }) => value === null);
    const ownReads = reports.flatMap((report) => report.ownReads);
    expect(ownReads.length).toBeGreaterThan(0);
    expect(ownReads.filter(({ least, value }) => (value ?? (mayBeAbsent ? least : 0)) < least)).toEqual([]);
  },
);
