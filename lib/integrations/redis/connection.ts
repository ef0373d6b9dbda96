// One socket to Redis. Its first failure ends it, so whoever holds a live Connection has missed nothing on it.
//
// It is *silent* while it owes a reply and no byte arrives. Only silence ends it for slowness, so neither a long
// queue of calls nor a large value on a slow link can.
import { type Client, newClient } from './client';
import { noAnswer } from './errors';
import type { Server } from './server';
import { now, startReplyTimer } from './time';

export type Command = readonly string[];

/** What a server says of itself. */
export interface Identity {
  /** 'master' or 'replica'. */
  readonly role: string;
  /** Unique to one run of one server. Empty if the server refuses INFO. */
  readonly runId: string;
}

/** Asks Redis to report each change to the keys under `prefix`. */
export interface Tracking {
  readonly prefix: string;
  /** A notice names a changed key, or is null after a flush. A throw ends the connection. */
  onNotice(key: Buffer | null): void;
}

/** A server answers this with its role, and needs no permission beyond that of connecting. */
const HELLO = ['HELLO', '3'];

const roleOf = (helloReply: unknown): string => (helloReply as { role?: string }).role ?? 'master';

export class Connection {
  /** Why the connection ended, with no password. `undefined` while it lives. */
  failure: Error | undefined;
  /** Known once it is open. */
  identity: Identity = { role: '', runId: '' };
  /** Given by ServerState.admit(), once it is open. */
  generation = -1;
  /** When bytes last arrived, or when it began to owe a reply if that is later. A value of now(). */
  quietSince = now();
  /** When checkRole() was last called, or the connection was made. A value of now(). */
  roleCheckedAt = now();
  onEnd: ((failure: Error) => void) | undefined;
  onData: (() => void) | undefined;
  readonly #server: Server;
  readonly #abortClient = new AbortController();
  #client!: Client;
  #maxSilence: number;
  #stopWatching: (() => void) | undefined;
  /** How many exchanges wait for their replies. */
  #owed = 0;
  /** Rejects open(), which may be waiting for something other than the socket, such as credentials. */
  #interrupt: ((failure: Error) => void) | undefined;

  /** It ends once it has been silent for `maxSilence` milliseconds. */
  constructor(server: Server, maxSilence: number) {
    this.#server = server;
    this.#maxSilence = maxSilence;
  }

  get owesReply(): boolean {
    return this.#owed > 0;
  }

  setMaxSilence(ms: number): void {
    this.#maxSilence = ms;
    this.#stopWatching?.();
    this.#watch();
  }

  /** If this rejects, the connection has ended. */
  open(tracking?: Tracking): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#interrupt = reject;
      this.#expect(this.#handshake(tracking)).then(resolve, (error: unknown) => this.end(error));
    });
  }

  /** Sends commands together, and gives their replies. A rejection is node-redis's own, and is not redacted. */
  exchange(...commands: Command[]): Promise<unknown[]> {
    if (this.failure !== undefined) return Promise.reject(this.failure);
    return this.#expect(Promise.all(commands.map((words) => this.#client.sendCommand(words))));
  }

  /** Ends the connection if the server's role has changed, before the reply to any later command is used. */
  checkRole(): void {
    this.roleCheckedAt = now();
    this.exchange(HELLO).then(
      ([hello]) => {
        const role = roleOf(hello);
        if (role !== this.identity.role) this.end(new Error(`the server has become a ${role}`));
      },
      (error: unknown) => this.end(error),
    );
  }

  /** Idempotent. */
  end(reason: unknown): void {
    if (this.failure !== undefined) return;
    const failure = (this.failure = this.#server.redact(reason));
    this.#stopWatching?.();
    this.#abortClient.abort();
    this.#interrupt?.(failure);
    this.onEnd?.(failure);
  }

  async #handshake(tracking: Tracking | undefined): Promise<void> {
    const onNotice = (key: Buffer | null) => {
      try {
        tracking?.onNotice(key);
      } catch (error) {
        // The notice is lost, so no later reply on this connection may vouch for it.
        this.end(error);
      }
    };
    this.#client = newClient(
      this.#server.options,
      { onError: (error) => this.end(error), onData: this.#onData, onNotice: tracking && onNotice },
      this.#abortClient.signal,
    );
    await this.#client.connect();
    // A server that is still loading its data accepts the handshake, but refuses a PING.
    const commands: Command[] = [HELLO, ['PING']];
    if (tracking !== undefined) {
      // node-redis has turned on the default mode, which reports only the keys that this connection reads.
      commands.push(
        ['CLIENT', 'TRACKING', 'OFF'],
        ['CLIENT', 'TRACKING', 'ON', 'BCAST', 'PREFIX', tracking.prefix],
      );
    }
    const [runId, [hello]] = await Promise.all([this.#askRunId(), this.exchange(...commands)]);
    const { mode } = hello as { mode?: string };
    if (mode === 'cluster') {
      throw new Error('Redis Cluster is not supported, since a node reports changes only to its own keys');
    }
    if (mode === 'sentinel') throw new Error('this is a Sentinel. Connect to the primary itself');
    this.identity = { role: roleOf(hello), runId };
  }

  async #askRunId(): Promise<string> {
    if (!this.#server.allowsInfo) return '';
    try {
      const [info] = await this.exchange(['INFO', 'server']);
      return /^run_id:(\w+)/m.exec(String(info))?.[1] ?? '';
    } catch (error) {
      if (/^(NOPERM|ERR unknown)/.test((error as Error).message)) this.#server.allowsInfo = false;
      return '';
    }
  }

  /** Counts the connection as owing a reply until `replies` settles. */
  #expect<T>(replies: Promise<T>): Promise<T> {
    if (this.#owed++ === 0) this.quietSince = now();
    if (this.#stopWatching === undefined) this.#watch();
    replies.then(this.#onReply, this.#onReply);
    return replies;
  }

  readonly #onReply = (): void => {
    this.#owed--;
    if (this.failure === undefined) this.#onData();
  };

  readonly #onData = (): void => {
    this.quietSince = now();
    this.onData?.();
  };

  /** One timer serves all exchanges. A reply does not stop it: it looks at the connection when it fires. */
  #watch(): void {
    this.#stopWatching = undefined;
    if (this.#owed === 0 || this.failure !== undefined) return;
    const timeLeft = this.quietSince + this.#maxSilence - now();
    if (timeLeft <= 0) return this.end(noAnswer(this.#maxSilence));
    this.#stopWatching = startReplyTimer(Math.ceil(timeLeft), () => this.#watch(), this.#maxSilence);
  }
}
