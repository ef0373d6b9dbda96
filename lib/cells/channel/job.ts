// The Job that a consumer's callback gets, and the record of a job that failed for good.
import { CellError } from '../../runtime/errors';
import { describeError, rebuildError } from '../load/errors';
import * as native from './operations';
import { checkedWait } from './options';

/**
 * What the callback of consume() and consumeAsync() is told about its job. Its members may be destructured.
 *
 * @example
 * async function post(url: string, job: Job) {
 *   const { ok, status } = await fetch(url, { method: 'POST', signal: job.signal });
 *   if (status === 410) job.noRetry();
 *   if (!ok) throw new Error(`Attempt ${job.attempt} got ${status}.`);
 * }
 */
export interface Job {
  /** 1 the first time. */
  readonly attempt: number;
  /** Whether a failure now sets the job aside. */
  readonly isLastAttempt: boolean;
  /** Aborts at `jobTimeout`, and at no other time. */
  readonly signal: AbortSignal;
  /** If this attempt throws, wait this long in place of the backoff, as a Retry-After header asks. */
  retryAfter(delay: number): void;
  /** If this attempt throws, set the job aside at once. */
  noRetry(): void;
}

/**
 * A job that was set aside, as Channel.peekFailed() gives it.
 *
 * @example
 * const report = ({ value, attempts, error }: FailedJob<string>) => console.error(value, attempts, error);
 */
export interface FailedJob<T> {
  value: T;
  attempts: number;
  /** A copy of the last failure, as fetch gives to other threads, or ERR_CELL_THREAD_ENDED. */
  error: unknown;
}

/** One attempt at a job. Most callbacks use little of it, so the signal and the functions are made on demand. */
export class Attempt implements Job {
  readonly attempt: number;
  #isLast: boolean;
  #retryDelay: number | undefined;
  #controller: AbortController | undefined;

  constructor(attempt: number, maxAttempts: number) {
    this.attempt = attempt;
    this.#isLast = attempt >= maxAttempts;
  }

  get isLastAttempt(): boolean {
    return this.#isLast;
  }

  get signal(): AbortSignal {
    return (this.#controller ??= new AbortController()).signal;
  }

  get retryAfter(): (delay: number) => void {
    return (delay) => void (this.#retryDelay = checkedWait(delay, 'delay'));
  }

  get noRetry(): () => void {
    return () => void (this.#isLast = true);
  }

  static abort(attempt: Attempt, reason: unknown): void {
    (attempt.#controller ??= new AbortController()).abort(reason);
  }

  /** Puts the job back or sets it aside, whatever `error` is. */
  static fail(attempt: Attempt, delivery: number, error: unknown): void {
    if (!attempt.#isLast) return native.retry(delivery, attempt.#retryDelay);
    try {
      native.setAside(delivery, describeError(error));
    } catch {
      setAsideWithoutCopy(delivery);
    }
  }
}

function setAsideWithoutCopy(delivery: number): void {
  const message = "The job's last failure could not be copied. It is too large, or reading it threw.";
  try {
    native.setAside(delivery, describeError(new CellError('ERR_CELL_UNSHAREABLE', message)));
  } catch {
    // Memory has run out. This form allocates nothing.
    native.setAside(delivery, undefined);
  }
}

function threadEnded(): CellError {
  return new CellError(
    'ERR_CELL_THREAD_ENDED',
    "The job's thread ended during its last attempt. This job may be the cause, or another that the thread ran.",
  );
}

export function peekFailed(handle: number, limit: number): FailedJob<unknown>[] {
  const rows = native.copyFailed(handle, Math.min(limit, native.stats(handle).failed));
  const nested: Disposable[] = [];
  try {
    const jobs = [];
    for (let row = 0; row < rows.length; row += native.FAILED_COLUMNS) {
      const [value, attempts, error] = rows.subarray(row, row + native.FAILED_COLUMNS);
      jobs.push({
        value: native.readCopy(value, nested),
        attempts,
        error: error === 0 ? threadEnded() : rebuildError(native.readCopy(error, nested)),
      });
    }
    return jobs;
  } catch (error) {
    for (const each of nested) each[Symbol.dispose]();
    throw error;
  } finally {
    for (let row = 0; row < rows.length; row += native.FAILED_COLUMNS) {
      native.releaseHandle(rows[row]);
      native.releaseHandle(rows[row + 2]);
    }
  }
}
