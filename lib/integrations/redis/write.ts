// One SET or DEL on its way to Redis.
import { Call } from './call';
import type { Command, Connection } from './connection';

export function setCommand(redisKey: string, json: string, ttl: number): string[] {
  const expiry = ttl > Number.MAX_SAFE_INTEGER ? [] : ['PX', String(Math.ceil(ttl))];
  return ['SET', redisKey, json, ...expiry];
}

/** Its result is an array that holds the reply, which is null if `mayBeSent` has stopped it when its turn came. */
export class Write extends Call {
  readonly kind = 'write';
  readonly #command: Command;
  readonly #onEnd: (key: string) => void;
  readonly #mayBeSent: (() => boolean) | undefined;

  constructor(key: string, command: Command, onEnd: (key: string) => void, mayBeSent?: () => boolean) {
    super(key);
    this.#command = command;
    this.#onEnd = onEnd;
    this.#mayBeSent = mayBeSent;
  }

  size(): number {
    return this.#command.reduce((sum, word) => sum + word.length, 0);
  }

  attempt(connection: Connection): Promise<unknown> {
    if (this.#mayBeSent?.() === false) return Promise.resolve([null]);
    return connection.exchange(this.#command);
  }

  onEnd(): void {
    this.#onEnd(this.key);
  }
}
