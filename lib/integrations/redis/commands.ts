// Sends one thread's reads and writes to Redis, in the order of their calls, with a bound on what is in flight.
//
// A call waits in a queue until there is a connection with room. One whose callers have all timed out is dropped
// unsent. If the connection ends before the reply, a read goes back to the front of the queue. A write does not:
// it may have been applied, and a second attempt could undo another client's later write.
import { type Call, Waiters } from './call';
import { CommandLink } from './command-link';
import type { Connection } from './connection';
import { closed, isNotReady, isOutage, noAnswer, quote, unreachable } from './errors';
import { List } from './list';
import type { Settings } from './options';
import type { Server } from './server';
import type { ServerState } from './server-state';
import { MAX_BACKOFF, now } from './time';

// At most 4 MiB and 1,024 calls are in flight. That is enough for 50,000 calls a second over a 20 ms round trip.
const WINDOW = 4 * 2 ** 20;
const MIN_CALL_SIZE = WINDOW / 1024;

/** Nothing arrives while a large write is on its way. This slow a link is not taken for a dead one. */
const SLOWEST_UPLOAD_BYTES_PER_MS = 100;

/** A reply is prompt if it takes at most this fraction of `timeout`. */
const PROMPT_REPLY = 1 / 10;
/** The fraction of the time behind prompt replies that counts against a timeout. */
const BACKLOG_COUNTED = 1 / 4;

const MAY_BE_APPLIED = ' The write may have been applied.';

export class Commands {
  readonly #server: Server;
  readonly #state: ServerState;
  readonly #settings: Settings;
  readonly #link: CommandLink;
  readonly #waiters: Waiters;
  /** The calls that have not been sent, oldest first. */
  readonly #queue = new List<Call>();
  /** The calls that were sent on the open connection, oldest first, and the room that each takes in the window. */
  readonly #inFlight = new Map<Call, number>();
  #windowUsed = 0;
  /** The writes in flight that the server has neither applied nor refused. */
  readonly #openWrites = new Set<Call>();
  /**
   * Set when the connection is to be replaced. It gets no more calls, and ends once it has no open write. The
   * search for a primary is 'urgent': it has its own rate limit, and a backoff would hold up reads for nothing.
   */
  #retiring: 'urgent' | 'with backoff' | undefined;
  /** When the deadlines were last extended, so that no time is added twice. */
  #lastExtension = 0;
  #lastSearchForPrimary = -Infinity;
  #pendingRejection: NodeJS.Immediate | undefined;
  #connecting: { resolve(): void; reject(error: Error): void } | undefined;
  /** Set by close(). */
  #onClosed: (() => void) | undefined;

  constructor(server: Server, state: ServerState, settings: Settings) {
    this.#server = server;
    this.#state = state;
    this.#settings = settings;
    this.#waiters = new Waiters(settings.timeout, (call) => this.#timeOut(call));
    this.#link = new CommandLink(server, state, settings.timeout, {
      onOpen: () => this.#onOpen(),
      onEnd: (failure) => this.#onEnd(failure),
      onOutage: (outage) => this.#onOutage(outage),
      uploadTime: () => {
        const [oldest] = this.#inFlight.keys();
        return this.#openWrites.has(oldest) ? oldest.size() / SLOWEST_UPLOAD_BYTES_PER_MS : 0;
      },
    });
  }

  /** Whether a call that starts now fails at once, as it does with `whenDown: 'load'` during an outage. */
  failsFast(): boolean {
    if (this.#settings.whenDown === 'load' && this.#onClosed === undefined) this.#link.outage.review();
    return this.#isRejecting;
  }

  get #isRejecting(): boolean {
    return this.#link.outage.cause !== undefined && this.#settings.whenDown === 'load';
  }

  /** Settles with the first attempt to connect. From then on it keeps a connection open, until close(). */
  connect(): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#connecting = { resolve, reject };
      this.#link.start();
      if (this.#settings.whenDown === 'load') this.#link.outage.review();
    });
  }

  /** Adds a caller to a call, before or after send(). It gives the call's result, unless its timeout comes first. */
  wait(call: Call): Promise<unknown> {
    if (this.#onClosed !== undefined) return Promise.reject(closed());
    // The rejection waits for a turn of the event loop, so that a caller who retries in a loop lets it reconnect.
    if (this.failsFast()) this.#pendingRejection ??= setImmediate(() => this.#rejectIfDown());
    return this.#waiters.add(call);
  }

  send(call: Call): void {
    if (call.firstWaiter === undefined) return call.onEnd();
    const connection = this.#queue.first === undefined ? this.#connectionWithRoom() : undefined;
    if (connection === undefined) this.#queue.push(call);
    else this.#start(call, connection);
  }

  /** Lets the calls finish while the connection lasts, and rejects them if there is none. Call it once. */
  close(): Promise<void> {
    return new Promise((resolve) => {
      this.#onClosed = resolve;
      if ((this.#link.lastFailure ?? this.#link.outage.cause) !== undefined) this.#rejectAll(closed());
      this.#finishClosing();
    });
  }

  #connectionWithRoom(): Connection | undefined {
    const { connection } = this.#link;
    if (connection === undefined || this.#retiring !== undefined || this.#isRejecting) return undefined;
    if (connection.generation === this.#state.generation)
      return this.#windowUsed < WINDOW ? connection : undefined;
    this.#retiring = 'with backoff';
    this.#replaceIfRetired();
    return undefined;
  }

  #sendQueued(): void {
    for (let call; (call = this.#queue.first) !== undefined;) {
      const connection = this.#connectionWithRoom();
      if (connection === undefined) return;
      this.#queue.delete(call);
      this.#start(call, connection);
    }
  }

  #start(call: Call, connection: Connection): void {
    if (!this.#waiters.wants(call)) {
      call.onEnd();
      return this.#timeOut(call);
    }
    const size = Math.max(call.size(), MIN_CALL_SIZE);
    call.sentAt = now();
    this.#inFlight.set(call, size);
    this.#windowUsed += size;
    if (call.kind === 'write') this.#openWrites.add(call);
    // If the connection has ended, #onEnd() has dealt with the call.
    call.attempt(connection).then(
      (result) => {
        if (connection.failure !== undefined) return;
        if (this.#queue.first !== undefined) this.#extendDeadlines(call);
        this.#finishCall(call);
        this.#waiters.resolve(call, result);
        this.#proceed();
      },
      (thrown: unknown) => {
        if (connection.failure !== undefined) return;
        this.#onRefusal(call, connection, this.#server.redact(thrown));
        this.#proceed();
      },
    );
  }

  /**
   * While Redis answers promptly, the queue waits for this thread's own burst, which should not fail for its size.
   * So only a part of that time counts. Some must, or a lasting overload would grow the queue without bound.
   */
  #extendDeadlines({ sentAt }: Call): void {
    const time = now();
    if (time - sentAt > this.#settings.timeout * PROMPT_REPLY) return;
    this.#waiters.postpone((time - Math.max(sentAt, this.#lastExtension)) * (1 - BACKLOG_COUNTED));
    this.#lastExtension = time;
  }

  #finishCall(call: Call): void {
    this.#windowUsed -= this.#inFlight.get(call) ?? 0;
    this.#inFlight.delete(call);
    this.#openWrites.delete(call);
    call.onEnd();
  }

  #proceed(): void {
    this.#replaceIfRetired();
    this.#sendQueued();
    this.#finishClosing();
  }

  #onRefusal(call: Call, connection: Connection, error: Error): void {
    if (isNotReady(error)) {
      // A new connection opens only once the server is ready. The call stays in flight until this one ends, and is
      // then sent again, unless it is a write that another call for its key could overtake.
      this.#retiring = 'with backoff';
      if (call.kind === 'read' || !this.#sharesKeyWithAnother(call))
        return void this.#openWrites.delete(call);
    } else if (error.message.startsWith('READONLY')) {
      // After a failover this server is a replica, and its address may lead to the new primary.
      if (connection.identity.role === 'master') this.#retiring = 'urgent';
      else this.#searchForPrimary();
    }
    this.#finishCall(call);
    this.#waiters.reject(call, this.#explain(call, error));
  }

  #sharesKeyWithAnother(write: Call): boolean {
    for (const call of this.#inFlight.keys()) if (call !== write && call.key === write.key) return true;
    return false;
  }

  /** The address may lead to a replica for good, so steady writes must not cause steady reconnects. */
  #searchForPrimary(): void {
    if (now() - this.#lastSearchForPrimary < MAX_BACKOFF) return;
    this.#lastSearchForPrimary = now();
    this.#retiring = 'urgent';
  }

  #replaceIfRetired(): void {
    if (this.#retiring !== undefined && this.#openWrites.size === 0)
      this.#link.replace(this.#retiring === 'urgent');
  }

  #onOpen(): void {
    this.#connecting?.resolve();
    this.#connecting = undefined;
    this.#sendQueued();
  }

  #onEnd(failure: Error | undefined): void {
    this.#retiring = undefined;
    for (const write of this.#openWrites) {
      const error = this.#explain(write, failure as Error);
      this.#finishCall(write);
      this.#waiters.reject(write, error);
    }
    const unanswered = [...this.#inFlight.keys()].reverse();
    this.#inFlight.clear();
    this.#windowUsed = 0;
    for (const call of unanswered) this.#queue.unshift(call);
    for (const call of unanswered) this.#dropIfUnwanted(call);
    if (this.#onClosed !== undefined && failure !== undefined) this.#rejectAll(failure);
    this.#finishClosing();
  }

  #onOutage(outage: Error): void {
    const mayStartDown = this.#settings.whenDown === 'load' && isOutage(outage);
    if (mayStartDown) this.#connecting?.resolve();
    else this.#connecting?.reject(this.#server.explain('connect', outage));
    this.#connecting = undefined;
    if (this.#onClosed !== undefined) this.#rejectAll(closed());
    this.#rejectIfDown();
  }

  #rejectIfDown(): void {
    clearImmediate(this.#pendingRejection);
    this.#pendingRejection = undefined;
    if (this.#isRejecting) this.#rejectAll(unreachable(this.#link.outage.cause as Error));
    else this.#sendQueued();
    this.#finishClosing();
  }

  #rejectAll(cause: Error): void {
    for (let call; (call = this.#waiters.oldestCall) !== undefined;) {
      this.#waiters.reject(call, this.#explain(call, cause));
      this.#dropIfUnwanted(call);
    }
  }

  #timeOut(call: Call): void {
    const { connection, lastFailure } = this.#link;
    const detail =
      !connection && lastFailure ? `, and the last connection failed: ${lastFailure.message}` : '';
    const cause = noAnswer(this.#settings.timeout, detail);
    this.#waiters.rejectExpired(call, this.#explain(call, cause));
    this.#dropIfUnwanted(call);
    if (this.#settings.whenDown === 'load') this.#link.onCallTimeout(cause);
    this.#finishClosing();
  }

  #dropIfUnwanted(call: Call): void {
    if (call.firstWaiter === undefined && this.#queue.delete(call)) call.onEnd();
  }

  #explain(call: Call, cause: Error): Error {
    const action = `${call.kind} ${quote(this.#settings.prefix + call.key)}`;
    return this.#server.explain(action, cause, this.#openWrites.has(call) ? MAY_BE_APPLIED : '');
  }

  #finishClosing(): void {
    if (this.#onClosed === undefined || this.#waiters.oldestCall !== undefined) return;
    this.#waiters.stop();
    this.#link.stop();
    this.#onClosed();
  }
}
