// One SET or DEL on its way to Redis.
import { Call } from './call';
import type { Command, Connection } from './connection';
import type { Reads } from './reads';

export function setCommand(redisKey: string, json: string, ttl: number): string[] {
  const expiry = ttl > Number.MAX_SAFE_INTEGER ? [] : ['PX', String(Math.ceil(ttl))];
  return ['SET', redisKey, json, ...expiry];
}

/** Its result is an array that holds the reply. */
export class Write extends Call {
  readonly kind = 'write';
  readonly #reads: Reads;
  readonly #command: Command;

  constructor(reads: Reads, key: string, command: Command) {
    super(key);
    this.#reads = reads;
    this.#command = command;
    reads.onWriteStart(key);
  }

  size(): number {
    return this.#command.reduce((sum, word) => sum + word.length, 0);
  }

  attempt(connection: Connection): Promise<unknown> {
    return connection.exchange(this.#command);
  }

  onEnd(): void {
    this.#reads.onWriteEnd(this.key);
  }
}
