// Worker threads that run a suite's exported functions on request.
import { once } from 'node:events';
import { isMainThread, MessagePort, parentPort, Worker, workerData } from 'node:worker_threads';
import { batchSize, type Loop } from './loops.js';
import { check, quick } from './rows.js';

interface Order {
  readonly module: string;
  readonly name: string;
  readonly args: readonly unknown[];
}

const ROLE = 'crew';

if (!isMainThread && workerData === ROLE) {
  parentPort?.on('message', ({ module, name, args }: Order) => {
    void import(module)
      .then((exports: Record<string, (...args: unknown[]) => unknown>) => exports[name](...args))
      .then((result) => parentPort?.postMessage(result));
  });
}

export class Crew {
  readonly workers: readonly Worker[];
  readonly #module: string;

  /** `module` is the URL of the module that exports the jobs. */
  constructor(module: string, size: number) {
    this.#module = module;
    this.workers = Array.from(
      { length: size },
      () => new Worker(new URL(import.meta.url), { workerData: ROLE }),
    );
  }

  /** Runs `job` on one worker. */
  async ask<A extends unknown[], R>(index: number, job: (...args: A) => R, ...args: A): Promise<Awaited<R>> {
    const worker = this.workers[index];
    const ports = args.filter((arg) => arg instanceof MessagePort);
    worker.postMessage({ module: this.#module, name: job.name, args } satisfies Order, ports);
    return ((await once(worker, 'message')) as [Awaited<R>])[0];
  }

  /** Runs `job` on every worker at once. */
  all<A extends unknown[], R>(job: (...args: A) => R, ...args: A): Promise<Awaited<R>[]> {
    return Promise.all(this.workers.map((_, index) => this.ask(index, job, ...args)));
  }

  /** Runs a job that ends in `shift()` everywhere. Gives the steps of all threads, and the time for each. */
  async throughput<A extends unknown[]>(
    job: (gate: Gate, ...args: A) => Promise<Shift>,
    ...args: A
  ): Promise<{ steps: number; ns: number }> {
    const gate: Gate = new Int32Array(new SharedArrayBuffer(4)).fill(this.workers.length);
    const shifts = await this.all(job, gate, ...args);
    const start = Math.min(...shifts.map((each) => each.start));
    const end = Math.max(...shifts.map((each) => each.end));
    const sum = (key: 'steps' | 'warmUp'): number => shifts.reduce((total, each) => total + each[key], 0);
    return { steps: sum('steps') + sum('warmUp'), ns: (end - start) / sum('steps') };
  }

  async dismiss(): Promise<void> {
    await Promise.all(this.workers.map((worker) => worker.terminate()));
  }
}

/** Counts the threads that have yet to arrive. */
export type Gate = Int32Array;

export interface Shift {
  readonly start: number;
  readonly end: number;
  readonly steps: number;
  readonly warmUp: number;
}

/** Nanoseconds, on a clock that all threads share. */
export function now(): number {
  return Number(process.hrtime.bigint());
}

/** Waits for the other threads, then runs `loop` for a fixed time. */
export async function shift(gate: Gate, loop: Loop): Promise<Shift> {
  let warmUp = 0;
  const count = await batchSize((size) => ((warmUp += size), loop(size)));
  Atomics.sub(gate, 0, 1);
  Atomics.notify(gate, 0);
  for (let left; (left = Atomics.load(gate, 0)) > 0;) Atomics.wait(gate, 0, left);
  const start = now();
  const deadline = start + (quick ? 5e6 : 80e6);
  let steps = 0;
  do {
    check('A thread', await loop(count), count);
    steps += count;
  } while (now() < deadline);
  return { start, end: now(), steps, warmUp };
}
