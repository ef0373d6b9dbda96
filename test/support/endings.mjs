// The ways in which a worker can end while it holds something.
import { counter, spawn } from './threads.mjs';

const endings = {
  'terminate()': 'for (;;);',
  'an uncaught error': "setImmediate(() => { throw new Error('uncaught'); }); return new Promise(() => {});",
  'process.exit()': 'process.exit(3);',
  'the heap limit': 'for (const heap = []; ; ) heap.push(new Array(10_000).fill(heap.length));',
};

export const waysToEnd = Object.keys(endings);

/**
 * Runs `body(cells, data, die)` in a worker, and resolves once that calls `die()`. The thread waits
 * there until the returned function is called, and then ends in the given way. For an uncaught error,
 * `die()` returns a promise that never settles; otherwise it does not return.
 */
export async function doomed(way, body, data) {
  const go = counter();
  const thread = spawn(
    `(cells, { data, go }, { post, reach }) => {
      const die = () => { post('holding'); reach(go, 1); ${endings[way]} };
      return (${body})(cells, data, die);
    }`,
    { data, go },
    { resourceLimits: { maxOldGenerationSizeMb: 24 } },
  );
  await thread.next();
  return () => {
    Atomics.store(go, 0, 1);
    Atomics.notify(go, 0);
    return way === 'terminate()' ? thread.terminate() : thread.exited;
  };
}
