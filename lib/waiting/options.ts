// Reads and checks the options of a wait.
import { checkObject, invalidArgument } from '../runtime/arguments';
import type { AsyncWaitOptions, WaitOptions } from '../types';
import { isSignal, warnOfUnknownKeys } from './unknown-options';

/** Async options, checked and read once. */
export interface WaitSettings {
  readonly timeout: number;
  readonly signal: AbortSignal | undefined;
  readonly ref: boolean;
  readonly detached: boolean;
}

const DEFAULT_SETTINGS: WaitSettings = { timeout: Infinity, signal: undefined, ref: true, detached: false };

const BLOCKING_KEYS = ['timeout'];
const UNTIMED_KEYS = ['signal', 'ref', 'detached'];
const ASYNC_KEYS = ['timeout', ...UNTIMED_KEYS];

function readTimeout(options: WaitOptions): number {
  checkObject(options, 'an object such as { timeout: 100 }');
  const { timeout = Infinity } = options;
  if (typeof timeout !== 'number' || !(timeout >= 0)) {
    throw invalidArgument('options.timeout', 'a number of milliseconds from 0', timeout);
  }
  return timeout;
}

function readSettings(options: AsyncWaitOptions): WaitSettings {
  const timeout = readTimeout(options);
  const { signal, ref = true, detached = false } = options;
  if (signal !== undefined && !isSignal(signal))
    throw invalidArgument('options.signal', 'an AbortSignal', signal);
  if (typeof ref !== 'boolean') throw invalidArgument('options.ref', 'a boolean', ref);
  if (typeof detached !== 'boolean') throw invalidArgument('options.detached', 'a boolean', detached);
  return { timeout, signal, ref, detached };
}

/** The timeout of a blocking call. `extraKeys` names the call's other options, which must not cause a warning. */
export function timeoutOf(options: WaitOptions | undefined, extraKeys?: readonly string[]): number {
  if (options === undefined) return Infinity;
  const timeout = readTimeout(options);
  warnOfUnknownKeys(options, BLOCKING_KEYS, extraKeys);
  return timeout;
}

export function waitSettingsOf(
  options: AsyncWaitOptions | undefined,
  extraKeys?: readonly string[],
): WaitSettings {
  if (options === undefined) return DEFAULT_SETTINGS;
  const settings = readSettings(options);
  warnOfUnknownKeys(options, ASYNC_KEYS, extraKeys);
  return settings;
}

/** For a call that takes no timeout, such as an iterator. */
export function untimedWaitSettingsOf(
  options: AsyncWaitOptions | undefined,
  extraKeys?: readonly string[],
): WaitSettings {
  if (options === undefined) return DEFAULT_SETTINGS;
  const settings = readSettings(options);
  warnOfUnknownKeys(options, UNTIMED_KEYS, extraKeys);
  return { ...settings, timeout: Infinity };
}

export function checkNotAborted({ signal }: WaitSettings): void {
  if (signal?.aborted) throw signal.reason;
}

/** As waitSettingsOf(), but throws the signal's reason if the signal has already aborted. */
export function unabortedWaitSettingsOf(
  options: AsyncWaitOptions | undefined,
  extraKeys?: readonly string[],
): WaitSettings {
  const settings = waitSettingsOf(options, extraKeys);
  checkNotAborted(settings);
  return settings;
}
