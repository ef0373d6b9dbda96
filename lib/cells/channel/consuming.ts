// The loops of consume() and consumeAsync().
//
// The native call that takes a job also records it for the thread's end. So wherever terminate() stops these
// loops, the job is either still queued, or goes back, or is done.
import { isThenable, synchronous } from '../../runtime/arguments';
import { Settlement } from '../../runtime/protocol';
import type { NativeResource } from '../../runtime/resource';
import { yieldIfStarving } from '../../waiting/event-loop-yield';
import { openNotifier } from '../../waiting/notifier';
import { checkNotAborted } from '../../waiting/options';
import { NOW, type Wait } from '../../waiting/wait';
import { PENDING } from '../../waiting/waitable';
import { Attempt, type Job } from './job';
import { withJobTimeout } from './job-timeout';
import * as native from './operations';
import type { ConsumeSettings, ErrorHandler } from './options';
import { JOBS, take, takeWithoutWaiting, type TakenJob, waitToTake } from './receiving';
import { checkWarning } from './warning';

type Callback<T> = (value: T, job: Job) => unknown;

/** How many calls of consumeAsync() are taking jobs in this thread. */
let asyncConsumers = 0;

/** Puts the job back or sets it aside. Then returns what `onError` returns, or throws if there is none. */
function failJob<T>(
  resource: NativeResource,
  job: TakenJob,
  attempt: Attempt,
  error: unknown,
  onError: ErrorHandler<T>,
): unknown {
  Attempt.fail(attempt, job.delivery, error);
  checkWarning(resource);
  if (onError === undefined) throw error;
  return onError(error, job.value as T);
}

export function consume<T>(resource: NativeResource, fn: Callback<T>, onError: ErrorHandler<T>): void {
  const { maxAttempts } = native.settings(resource.live());
  for (let job; (job = take(resource, JOBS, Infinity)) !== undefined;) {
    const attempt = new Attempt(job.attempt, maxAttempts);
    let returned;
    try {
      returned = fn(job.value as T, attempt);
    } catch (error) {
      failJob(resource, job, attempt, error, onError);
      continue;
    }
    // A callback that returns a promise is the caller's mistake and not the job's, so it uses no attempt.
    let settlement = Settlement.Undelivered;
    try {
      synchronous(returned, 'Use consumeAsync().');
      settlement = Settlement.Done;
    } finally {
      native.settle(job.delivery, settlement);
    }
  }
}

/** One call of consumeAsync(). A single loop takes the jobs, and only while there is room for one to start. */
export class AsyncConsumer<T> {
  /** The public handle, which must not be collected during the call. */
  readonly #channel: object;
  readonly #resource: NativeResource;
  readonly #fn: Callback<T>;
  readonly #settings: ConsumeSettings<T>;
  /** Jobs whose promises, or those of their onError, have yet to settle. */
  #running = 0;
  /** The first reason to stop. */
  #failure: { reason: unknown } | undefined;
  /** The wait for the next job, if the loop is in one. */
  #wait: Wait<unknown> | undefined;
  /** Resolves the pending #anyJobEnded(), if there is one. */
  #resume: (() => void) | undefined;

  constructor(channel: object, resource: NativeResource, fn: Callback<T>, settings: ConsumeSettings<T>) {
    this.#channel = channel;
    this.#resource = resource;
    this.#fn = fn;
    this.#settings = settings;
  }

  async run(): Promise<void> {
    asyncConsumers++;
    await NOW;
    try {
      await this.#startJobs();
    } catch (error) {
      this.#stop(error);
    }
    asyncConsumers--;
    while (this.#running !== 0) await this.#anyJobEnded();
    if (this.#failure !== undefined) throw this.#failure.reason;
  }

  async #startJobs(): Promise<void> {
    const { concurrency, jobTimeout, wait: settings } = this.#settings;
    checkNotAborted(settings);
    const { maxAttempts } = native.settings(this.#resource.live());
    if (jobTimeout !== Infinity) openNotifier();
    for (;;) {
      while (this.#running >= concurrency && this.#failure === undefined) await this.#anyJobEnded();
      // Consumers that always find a job take turns, a job each. After a pause each takes a job without looking
      // at the time again, since the first to resume may have used up the next turn of the event loop.
      // With a jobTimeout, the pause lets a job whose promise has settled end before the next can use up its time.
      const pause = yieldIfStarving() ?? (asyncConsumers > 1 || jobTimeout !== Infinity ? NOW : undefined);
      if (pause !== undefined) await pause;
      if (this.#failure !== undefined) return;
      checkNotAborted(settings);
      let job = takeWithoutWaiting(this.#resource, JOBS);
      if (job === PENDING) {
        const wait = (this.#wait = waitToTake(this.#channel, this.#resource, JOBS, settings));
        while ((job = wait.attempt()) === PENDING) await wait.turn();
        this.#wait = undefined;
      }
      if (job === undefined) return;
      this.#start(job, new Attempt(job.attempt, maxAttempts));
    }
  }

  #start(job: TakenJob, attempt: Attempt): void {
    const fn = this.#fn;
    const { jobTimeout } = this.#settings;
    try {
      const returned = jobTimeout === Infinity ? fn(job.value as T, attempt) : this.#runTimed(job, attempt);
      if (isThenable(returned)) return void this.#finish(job, attempt, returned);
    } catch (error) {
      return this.#fail(job, attempt, error);
    }
    native.settle(job.delivery, Settlement.Done);
  }

  #runTimed(job: TakenJob, attempt: Attempt): Promise<void> {
    const fn = this.#fn;
    return withJobTimeout(this.#resource, attempt, this.#settings.jobTimeout, () =>
      fn(job.value as T, attempt),
    );
  }

  async #finish(job: TakenJob, attempt: Attempt, returned: PromiseLike<unknown>): Promise<void> {
    this.#running++;
    try {
      await returned;
      native.settle(job.delivery, Settlement.Done);
    } catch (error) {
      this.#fail(job, attempt, error);
    }
    this.#running--;
    this.#resume?.();
  }

  #fail(job: TakenJob, attempt: Attempt, error: unknown): void {
    try {
      const returned = failJob(this.#resource, job, attempt, error, this.#settings.onError);
      if (isThenable(returned)) void this.#finishOnError(returned);
    } catch (unhandled) {
      this.#stop(unhandled);
    }
  }

  async #finishOnError(returned: PromiseLike<unknown>): Promise<void> {
    this.#running++;
    try {
      await returned;
    } catch (unhandled) {
      this.#stop(unhandled);
    }
    this.#running--;
    this.#resume?.();
  }

  /** An abort that came first is the reason, even if the loop has yet to notice it. */
  #stop(error: unknown): void {
    const { signal } = this.#settings.wait;
    this.#failure ??= { reason: signal?.aborted ? (signal.reason as unknown) : error };
    this.#wait?.fail(error);
  }

  #anyJobEnded(): Promise<void> {
    return new Promise((resume) => (this.#resume = resume));
  }
}
