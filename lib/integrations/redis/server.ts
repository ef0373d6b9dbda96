// The Redis server that a RedisMap or follow() uses: how to reach it, and how to report its errors with no password.
import { inspect } from 'node:util';
import type * as host from 'redis';
import { CellError } from '../../index';
import { checkFunction, checkObject, type ConnectionOptions } from './options';

function refuse(message: string): CellError {
  return new CellError('ERR_CELL_INVALID_ARGUMENT', `options.redis.${message}`);
}

/** Where node-redis would connect, and each form of the password that the options hold. */
function locate(options: host.RedisClientOptions): { address: string; passwords: (string | undefined)[] } {
  const { url, password, database = 0 } = options;
  const socket = (options.socket ?? {}) as { host?: string; port?: number; path?: string };
  const show = (place: string, db: number | string) => (Number(db) ? `${place}/${String(db)}` : place);
  if (!url) {
    const place = socket.path ?? `${socket.host ?? 'localhost'}:${String(socket.port ?? 6379)}`;
    return { address: show(place, database), passwords: [password] };
  }
  try {
    // URL cannot parse the credentials of a unix: URL, which has no host.
    const parsed = new URL(url.replace(/^(unix:\/\/[^/]*)/, '$1socket'));
    const { protocol, hostname, port, pathname, searchParams } = parsed;
    const passwords = [password, parsed.password, decodeURIComponent(parsed.password)];
    if (protocol === 'unix:')
      return { address: show(pathname, searchParams.get('db') ?? database), passwords };
    // An @ after the host means that a part of the password was taken for the host or the port.
    if (
      /^rediss?:$/.test(protocol) &&
      /^\/?\d*$/.test(pathname) &&
      !(parsed.search + parsed.hash).includes('@')
    ) {
      const place = `${hostname}:${port || String(socket.port ?? 6379)}`;
      return { address: show(place, pathname.slice(1) || database), passwords };
    }
  } catch {
    // The error of URL holds the whole URL.
  }
  throw refuse(
    'url must have the form redis[s]://[user:password@]host[:port][/db]. Percent-encode the password.',
  );
}

export class Server {
  /** The host, port and database, with no credentials. */
  readonly address: string;
  readonly options: host.RedisClientOptions;
  /** Cleared once the server has refused INFO, so that its ACL log does not fill with refusals. */
  allowsInfo = true;
  readonly #passwords: string[];
  readonly #onError: ((error: Error) => unknown) | undefined;

  constructor({ redis, onError }: ConnectionOptions) {
    checkObject(redis, 'options.redis', "{ url: 'redis://localhost:6379' }");
    if (onError !== undefined) checkFunction(onError, 'options.onError');
    if ('sendCommand' in redis) throw refuse('sendCommand shows that this is a client. Pass its options.');
    if (redis.keyPrefix) throw refuse('keyPrefix is not supported. Make it part of `prefix` or `key`.');
    if (redis.clientSideCache) throw refuse('clientSideCache is not supported: it would be a second cache.');
    const { address, passwords } = locate(redis);
    this.address = address;
    this.#passwords = passwords.filter((password): password is string => Boolean(password));
    this.options = { ...redis };
    this.#onError = onError;
  }

  /** A copy of an error from node-redis, with only its message and code. The original may hold a password. */
  redact(thrown: unknown): Error {
    if (thrown instanceof CellError) return thrown;
    const { message, code } = Object(thrown) as Partial<NodeJS.ErrnoException>;
    // A server that does not know HELLO repeats its arguments, which include the password.
    let text = (message === '' ? String(code) : (message ?? String(thrown))).replace(
      /, with args beginning.*/s,
      '',
    );
    for (const password of this.#passwords) text = text.replaceAll(password, '***');
    return Object.assign(new Error(text), code === undefined ? {} : { code });
  }

  /** Says what failed and why. `cause` has been redacted. A timeout keeps its class and its code. */
  explain(action: string, cause: Error, advice = ''): Error {
    const message = `Cannot ${action} (Redis at ${this.address}): ${cause.message.replace(/\.$/, '')}.${advice}`;
    if (cause instanceof CellError) return new CellError(cause.code, message, { cause });
    return Object.assign(new Error(message, { cause }), 'code' in cause ? { code: cause.code } : {});
  }

  /** Passes on an error that no call awaits. Without an onError, only the start of an outage is a warning. */
  report(error: Error, startsOutage: boolean): void {
    const onError = this.#onError;
    if (onError === undefined) {
      if (startsOutage) process.emitWarning(error.message, { code: 'ATOMIC_CELLS_REDIS' });
      return;
    }
    new Promise((resolve) => resolve(onError(error))).catch((thrown: unknown) => {
      process.emitWarning('An onError of atomic-cells/redis threw.', { detail: inspect(thrown) });
    });
  }
}
