// All that this integration asks of node-redis: a client that connects once, and that a signal destroys.
import type * as host from 'redis';
import { loadHost } from '../common/host';

/* eslint-disable @typescript-eslint/no-require-imports */
const { createClient } = loadHost('redis', 'redis', () => require('redis') as typeof host);
const { version } = require('redis/package.json') as { version: string };
/* eslint-enable @typescript-eslint/no-require-imports */

// An older node-redis ignores `emitInvalidate`, so every copy would stay stale with no error.
const [major, minor] = version.split('.').map(Number);
if (major < 5 || (major === 5 && minor < 9)) {
  throw new Error(
    `atomic-cells/redis needs redis 5.9 or later, not ${version}. Install it with: npm install redis@latest`,
  );
}

export interface Client {
  connect(): Promise<unknown>;
  sendCommand(words: readonly string[]): Promise<unknown>;
}

export interface ClientEvents {
  readonly onError: (error: unknown) => void;
  /** Bytes have arrived, which may be only a part of a reply. */
  readonly onData: () => void;
  /** With this, node-redis turns tracking on. A notice names a changed key, or is null after a flush. */
  readonly onNotice: ((key: Buffer | null) => void) | undefined;
}

interface HostSocket {
  on(event: 'data', listener: () => void): unknown;
}

interface HostClient extends Client {
  destroy(): void;
  on(event: 'error', listener: (error: unknown) => void): unknown;
  on(event: 'invalidate', listener: (key: Buffer | null) => void): unknown;
  _ejectSocket?(): HostSocket;
  _insertSocket?(socket: HostSocket): void;
}

/**
 * Every client is a duplicate of this one, which never connects. createClient builds a class of all commands
 * whenever its options change, and that would block the thread for tens of milliseconds at each reconnect.
 */
let template: { duplicate(options: object): unknown } | undefined;

type CredentialsProvider = host.RedisClientOptions['credentialsProvider'];

/**
 * Ends the client's subscription to new credentials when `signal` aborts. node-redis 5.9 keeps it if the client
 * has failed to connect, or is destroyed while it subscribes.
 */
function untilAborted(provider: CredentialsProvider, signal: AbortSignal): CredentialsProvider {
  if (provider?.type !== 'streaming-credentials-provider') return provider;
  return {
    type: provider.type,
    onReAuthenticationError: (error) => provider.onReAuthenticationError(error),
    async subscribe(listener) {
      const [credentials, subscription] = await provider.subscribe(listener);
      if (signal.aborted) subscription.dispose();
      else signal.addEventListener('abort', () => subscription.dispose());
      return [credentials, { dispose: () => undefined }];
    },
  };
}

/**
 * node-redis has no public event for arriving bytes, so this uses the two methods with which it moves a socket
 * between clients. If a later version drops them, only whole replies count as signs of life.
 */
function watchData(client: HostClient, onData: () => void): void {
  if (client._ejectSocket === undefined || client._insertSocket === undefined) return;
  const socket = client._ejectSocket();
  client._insertSocket(socket);
  socket.on('data', onData);
}

function destroy(client: HostClient): void {
  try {
    client.destroy();
  } catch {
    // node-redis 5.9 throws if the socket has closed, but only after it has stopped its timer and its commands.
  }
}

/**
 * A client that connects only once. node-redis would otherwise reconnect, or move to another socket for a
 * server's maintenance, and the new socket would not have the tracking mode that the old one was given.
 */
export function newClient(
  options: host.RedisClientOptions,
  events: ClientEvents,
  signal: AbortSignal,
): Client {
  template ??= createClient({ RESP: 3 });
  const client = template.duplicate({
    ...options,
    credentialsProvider: untilAborted(options.credentialsProvider, signal),
    RESP: 3,
    emitInvalidate: events.onNotice !== undefined,
    maintNotifications: 'disabled',
    disableOfflineQueue: true,
    commandsQueueMaxLength: undefined,
    // Drops the caller's type mapping, and the client's own timeout.
    commandOptions: { timeout: 0 },
    // The client's destroy() cannot end a socket that is still connecting, but the signal can.
    socket: { ...options.socket, reconnectStrategy: false, signal },
  }) as HostClient;
  signal.addEventListener('abort', () => destroy(client));
  client.on('error', events.onError);
  if (events.onNotice !== undefined) client.on('invalidate', events.onNotice);
  watchData(client, events.onData);
  return client;
}
