import { setImmediate as turn } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { CellError, stats } from 'atomic-cells';
import { expect } from 'vitest';

export const NOTHING = { cells: 0, values: 0, bytes: 0, ids: 0, names: 0, retired: 0 };

function check(error, code, message) {
  expect(error).toBeInstanceOf(CellError);
  expect(error.code).toBe(`ERR_CELL_${code}`);
  if (message) expect(error.message).toMatch(message);
}

/** `code` is without its ERR_CELL_ prefix. */
export function expectError(call, code, message) {
  let thrown;
  try {
    call();
  } catch (error) {
    thrown = error;
  }
  check(thrown, code, message);
}

export async function expectRejection(promise, code, message) {
  check(
    await promise.then(
      () => undefined,
      (error) => error,
    ),
    code,
    message,
  );
}

/** One full collection, and the turns that its finalizers need. */
export async function collect() {
  await turn();
  globalThis.gc();
  await turn();
  await turn();
}

/** Collects until stats() is `expected`. Each round can uncover more garbage, so one is not enough. */
export async function expectCollectedTo(expected = NOTHING) {
  for (let round = 0; round < 50 && !isDeepStrictEqual(stats(), expected); round++) await collect();
  expect(stats()).toEqual(expected);
}
