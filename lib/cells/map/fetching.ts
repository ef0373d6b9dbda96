// Runs the loader of a fetch. Unlike an initialiser, its load is independent of the call that started it: that
// call may time out, be aborted or be answered with the old value, and the load goes on.
import { inspect } from 'node:util';
import { isThenable } from '../../runtime/arguments';
import { LoadState } from '../../runtime/protocol';
import type { NativeResource } from '../../runtime/resource';
import type { Key } from '../../types';
import { unwatchSignal, watchSignal } from '../../waiting/abort';
import { now } from '../../waiting/alarm';
import { keepAlive, openNotifier } from '../../waiting/notifier';
import { timedOut } from '../../waiting/messages';
import { checkNotAborted, type WaitSettings } from '../../waiting/options';
import { outsideScopes } from '../../waiting/scope';
import { startTimeout } from '../../waiting/timeout';
import { describeError } from '../load/errors';
import { loadAsync } from '../load/joining';
import { shareErrorLocally } from '../load/load-queue';
import * as load from '../load/operations';
import { loadTimedOut, ttlFor } from '../load/target';
import type { FetchSettings, LoadContext } from './fetch-options';
import { KeyTarget } from './loading';
import * as native from './operations';

export type Loader = (key: never, context: LoadContext<never>) => unknown;

/** The call that started a load, for as long as it awaits that load. */
class Caller {
  readonly promise: Promise<unknown>;
  isWaiting = true;
  readonly #settings: WaitSettings;
  #resolve!: (value: unknown) => void;
  #reject!: (error: unknown) => void;
  #isArmed = false;
  #stopTimer: (() => void) | undefined;

  constructor(settings: WaitSettings) {
    this.#settings = settings;
    this.promise = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
  }

  /** Keeps the thread alive, and starts to watch the call's signal and what is left of its timeout. */
  arm({ resource, key }: KeyTarget, timeLeft: number): void {
    const { signal, timeout, ref } = this.#settings;
    try {
      // The loader may have aborted the signal.
      checkNotAborted(this.#settings);
      openNotifier();
      if (ref) keepAlive(1);
      this.#isArmed = true;
      if (signal !== undefined) watchSignal(signal, this);
      if (timeout === Infinity) return;
      this.#stopTimer = startTimeout(timeLeft, () =>
        this.fail(timedOut({ handle: resource.handle, key }, timeout, 'its own load, which goes on')),
      );
    } catch (error) {
      this.fail(error);
    }
  }

  succeed(value: unknown): void {
    this.#resolve(value);
    this.#end();
  }

  fail(error: unknown): void {
    this.#reject(error);
    this.#end();
  }

  #end(): void {
    this.isWaiting = false;
    if (!this.#isArmed) return;
    this.#isArmed = false;
    const { signal, ref } = this.#settings;
    if (ref) keepAlive(-1);
    this.#stopTimer?.();
    if (signal !== undefined) unwatchSignal(signal, this);
  }
}

/**
 * A loader's second argument. `signal` is an own property, so that spreading keeps it, and all contexts share its
 * getter. V8 puts a new getter in the old generation, where it would keep its whole load until a full collection.
 */
class Context implements LoadContext<never> {
  static readonly #SIGNAL = {
    enumerable: true,
    configurable: true,
    get(this: Context) {
      return this.#load.controller.signal;
    },
  };

  declare readonly signal: AbortSignal;
  readonly current: never;
  readonly #load: FetchLoad;

  constructor(fetchLoad: FetchLoad, current: unknown) {
    this.#load = fetchLoad;
    this.current = current as never;
    Object.defineProperty(this, 'signal', Context.#SIGNAL);
  }
}

/** One load that this thread runs for a fetch. None of its methods throws, and it leaves no rejection unhandled. */
class FetchLoad {
  readonly #target: KeyTarget;
  readonly #settings: FetchSettings;
  /** `undefined` for a refresh. */
  readonly #caller: Caller | undefined;
  /** 0 once the load has ended. */
  #ticket: number;
  #stopTimer: (() => void) | undefined;
  #controller: AbortController | undefined;

  constructor(target: KeyTarget, settings: FetchSettings, ticket: number, caller?: Caller) {
    this.#target = target;
    this.#settings = settings;
    this.#ticket = ticket;
    this.#caller = caller;
  }

  /** Made on demand: many loaders never ask for the signal, which costs more to make than the rest of a load. */
  get controller(): AbortController {
    return (this.#controller ??= new AbortController());
  }

  run(loader: Loader, current: unknown): void {
    const { key, loadTimeout } = this.#target;
    const context = new Context(this, current);
    try {
      if (loadTimeout !== Infinity) this.#stopTimer = startTimeout(loadTimeout, () => this.#timeOut());
      const returned = loader(key as never, context);
      if (!isThenable(returned)) return this.#fill(returned);
      Promise.resolve(returned).then(
        (value) => this.#fill(value),
        (error: unknown) => this.#fail(error),
      );
    } catch (error) {
      this.#fail(error);
    }
  }

  #fill(result: unknown): void {
    if (this.#ticket === 0) return;
    let value;
    try {
      const state = load.fill(
        this.#ticket,
        result,
        ttlFor(result, this.#settings.ttl),
        this.#target.resource,
      );
      if (state === LoadState.TimedOut) return this.#timeOut();
      value = this.#target.receive();
    } catch (error) {
      return this.#fail(error);
    }
    this.#end();
    this.#caller?.succeed(value);
  }

  #fail(error: unknown): void {
    if (this.#ticket === 0) return;
    try {
      shareErrorLocally(this.#ticket, error);
      if (load.fail(this.#ticket, describeError(error)) === LoadState.TimedOut) return this.#timeOut();
    } catch {
      // The error could not be passed on, as for lack of memory. Releasing the ticket lets a waiter load.
    }
    this.#end();
    this.#report(error);
  }

  #timeOut(): void {
    if (this.#ticket === 0) return;
    load.timeOut(this.#ticket);
    this.#end();
    const error = loadTimedOut(this.#target, this.#target.loadTimeout);
    this.#report(error);
    this.controller.abort(error);
  }

  #end(): void {
    load.release(this.#ticket);
    this.#ticket = 0;
    this.#stopTimer?.();
  }

  #report(error: unknown): void {
    if (this.#caller?.isWaiting) return this.#caller.fail(error);
    const { onError } = this.#settings;
    if (onError === undefined) return;
    new Promise((resolve) => resolve(onError(error))).catch((thrown: unknown) => {
      process.emitWarning('The onError of an AtomicMap.fetch() threw.', { detail: inspect(thrown) });
    });
  }
}

/** Waits for the key's load, or starts one, for a fetch that has missed. */
export function fetchMissing(
  owner: object,
  resource: NativeResource,
  key: Key,
  loader: Loader,
  settings: FetchSettings,
): Promise<unknown> {
  const target = new KeyTarget(owner, resource, key, settings.loadTimeout);
  const { timeout } = settings.wait;
  const deadline = timeout === Infinity ? Infinity : now() + timeout;
  return loadAsync(owner, target, settings.wait, (ticket) => {
    const caller = new Caller(settings.wait);
    new FetchLoad(target, settings, ticket, caller).run(loader, undefined);
    if (caller.isWaiting) caller.arm(target, timeout === Infinity ? Infinity : Math.max(deadline - now(), 0));
    return caller.promise;
  });
}

/** Starts a load in the background if one is due, for a fetch that has hit an old entry. */
export function refresh(
  owner: object,
  resource: NativeResource,
  key: Key,
  loader: Loader,
  settings: FetchSettings,
): void {
  const ticket = native.startRefresh(resource.live(), key, settings.refreshAfter, settings.loadTimeout);
  if (ticket === 0) return;
  try {
    const current = native.receiveEntry();
    const target = new KeyTarget(owner, resource, key, settings.loadTimeout);
    // No caller awaits a refresh, so it cannot be deadlocked with a lock that its starter holds.
    outsideScopes(() => new FetchLoad(target, settings, ticket).run(loader, current));
  } catch (error) {
    load.release(ticket);
    throw error;
  }
}
