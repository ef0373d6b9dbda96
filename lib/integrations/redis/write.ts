// One SET or DEL on its way to Redis.
import { Call } from './call';
import type { Command, Connection } from './connection';

export function setCommand(redisKey: string, json: string, ttl: number): string[] {
  const expiry = ttl > Number.MAX_SAFE_INTEGER ? [] : ['PX', String(Math.ceil(ttl))];
  return ['SET', redisKey, json, ...expiry];
}

/** Its result is an array that holds the reply. */
export class Write extends Call {
  readonly kind = 'write';
  readonly #command: Command;
  readonly #onEnd: (key: string) => void;

  constructor(key: string, command: Command, onEnd: (key: string) => void) {
    super(key);
    this.#command = command;
    this.#onEnd = onEnd;
  }

  size(): number {
    return this.#command.reduce((sum, word) => sum + word.length, 0);
  }

  attempt(connection: Connection): Promise<unknown> {
    return connection.exchange(this.#command);
  }

  onEnd(): void {
    this.#onEnd(this.key);
  }
}
