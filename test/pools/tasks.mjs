// The tasks that pools.test.mjs gives to Piscina and Tinypool.
import { threadId, workerData } from 'node:worker_threads';
import { AtomicArc, Mutex, OnceCell } from 'atomic-cells';
import Piscina from 'piscina';
import { meet } from '../support/threads.mjs';

// Tinypool puts data of its own first.
const { configId } = Piscina.isWorkerThread ? Piscina.workerData : workerData[1];
const config = AtomicArc.open(configId);

/** Meets the other tasks, so that each has a thread of its own. */
export function read({ gate, parties }) {
  meet(gate, parties);
  return { threadId, value: config.get() };
}

export function add({ id, times }) {
  const total = Mutex.open(id);
  for (let i = 0; i < times; i++) total.withLock((guard) => guard.value++);
  total.dispose();
}

export function make({ value }) {
  return new AtomicArc(value).transfer();
}

export function hang({ id, holdingId }) {
  Mutex.open(id).withLock((guard) => {
    guard.value.state = 'half-written';
    OnceCell.open(holdingId).set(true);
    for (;;);
  });
}

export function inspectLock({ id, startedId }) {
  const lock = Mutex.open(id);
  OnceCell.open(startedId).set(true);
  return lock.withLock(({ recovered, value }) => ({ recovered, value }));
}
