// Warns of options that a wait would silently ignore, such as { timeoutMs: 10 }. It does not throw, because
// programs may pass one object of options to several libraries.
import { writeSync } from 'node:fs';

const CODE = 'ATOMIC_CELLS_UNKNOWN_OPTION';
/** Bounds the noise and the memory if a program passes its data as options. */
const MAX_WARNINGS = 32;
const NO_KEYS: readonly string[] = [];

const warnedKeys = new Set<string>();
/** Warnings that Node has yet to deliver, which it does on the next tick. */
let pending: string[] = [];

export function isSignal(value: unknown): boolean {
  const signal = value as Partial<AbortSignal> | null;
  return typeof signal?.aborted === 'boolean' && typeof signal.addEventListener === 'function';
}

/** Warns once in each thread for each key of `options` that is in neither list. */
export function warnOfUnknownKeys(options: object, keys: readonly string[], extraKeys = NO_KEYS): void {
  for (const key in options) {
    if (!keys.includes(key) && !extraKeys.includes(key)) warnOfKey(options, key, keys, extraKeys);
  }
}

function warnOfKey(
  options: object,
  key: string,
  keys: readonly string[],
  extraKeys: readonly string[],
): void {
  if (warnedKeys.has(key) || warnedKeys.size >= MAX_WARNINGS) return;
  const own = Object.getOwnPropertyDescriptor(options, key);
  let problem = `The option "${key}" is ignored.`;
  if (own === undefined) {
    // Of inherited keys, only those of an AbortSignal and an AbortController point to a mistake.
    if (key === 'aborted' && isSignal(options)) {
      problem = 'An AbortSignal is ignored in place of the options. An async call takes it as { signal }.';
    } else if (key !== 'signal') return;
  } else if ('value' in own && own.value === undefined) return;
  if (key === 'signal') problem += ' Only an async call can be aborted.';
  warnedKeys.add(key);
  const message = `${problem} The options of this call are: ${[...keys, ...extraKeys].join(', ')}.`;
  process.emitWarning(message, { code: CODE });
  if (pending.push(message) === 1) process.nextTick(() => (pending = []));
}

/**
 * Prints the warnings that Node would print on the next tick. A thread that has blocked for long may never get
 * there, and a warning about a misspelt `timeout` would explain why.
 */
export function printPendingWarnings(): void {
  if (pending.length === 0 || process.listenerCount('warning') === 0) return;
  try {
    for (const message of pending.splice(0)) writeSync(2, `(atomic-cells) [${CODE}] Warning: ${message}\n`);
  } catch {
    // A standard error that is closed or full must not end the wait.
  }
}
