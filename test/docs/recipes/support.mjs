// Runs the modules of docs/recipes.md, as they are printed, on workers that are terminated at random.
import { readFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { randomFrom, soak } from '../../safety/support/run.mjs';
import { spawn } from '../../support/threads.mjs';
import { modulesOf, writeFiles } from '../samples.mjs';

const KILLS = soak ? 60 : 8;

/** Polls on a timer, so that a wait of seconds leaves the processor to the workers. */
export async function until(condition) {
  while (!condition()) await setTimeout(2);
}

export class Recipes {
  #url;

  /** `name` names a folder, which must differ between test files. */
  constructor(name) {
    const database = { file: 'db.mjs', code: readFileSync(new URL('db.mjs', import.meta.url)) };
    const folder = writeFiles(`recipes-${name}`, [...modulesOf('docs/recipes.md'), database]);
    this.#url = `${pathToFileURL(folder).href}/`;
  }

  /** The exports of these modules together, for this thread. */
  async load(...files) {
    return Object.assign({}, ...(await Promise.all(files.map((file) => import(this.#url + file)))));
  }

  /** As `spawn`, but `body` gets the exports of `files` and the package's together. */
  spawn(files, body, data) {
    const urls = files.map((file) => this.#url + file);
    const source = `async (cells, { urls, data }, tools) => {
      const modules = await Promise.all(urls.map((url) => import(url)));
      return (${body})(Object.assign({}, cells, ...modules), data, tools);
    }`;
    return spawn(source, { urls, data });
  }
}

/**
 * Keeps three workers from `start()` running. Each time that the number `progress()` has grown, it waits a
 * random moment and replaces one of them. A worker posts once when it is ready, and must never end by itself.
 * `finish(workers, terminate)` runs while the last three still do. Every worker has ended when this settles.
 */
export async function terminateAtRandom({ start, progress, finish }) {
  const below = randomFrom(36);
  const terminated = new Set();
  const workers = [];
  let fail;
  const failure = new Promise((_, reject) => (fail = reject));
  const unlessFailed = (promise) => Promise.race([failure, promise]);
  const terminate = (worker) => (terminated.add(worker), worker.terminate());

  function replace(index) {
    const worker = (workers[index] = start());
    const ended = (error) => terminated.has(worker) || fail(error);
    worker.result.then(() => ended(new Error('A worker returned.')), ended);
    return unlessFailed(worker.next());
  }

  try {
    await Promise.all([0, 1, 2].map(replace));
    for (let kill = 0; kill < KILLS; kill++) {
      const before = progress();
      await unlessFailed(until(() => progress() > before));
      await setTimeout(below(20));
      const index = below(workers.length);
      await terminate(workers[index]);
      await replace(index);
    }
    await unlessFailed(finish?.(workers, terminate));
  } finally {
    await Promise.all(workers.map(terminate));
  }
}

/**
 * Source text for a worker, which gives a function that returns the recipes' last reading of the clock.
 * A test that read the clock again would also count any time for which the system had paused the thread.
 */
export const lastReading = `(() => {
  const read = process.hrtime.bigint;
  let last;
  process.hrtime.bigint = () => (last = read());
  return () => Number(last) / 1e6;
})()`;
