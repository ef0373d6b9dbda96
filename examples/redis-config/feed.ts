// Cells belong to one process. To share a value between processes or machines, each process feeds its
// own AtomicArc from Redis: a key holds the JSON, and a channel of the same name announces changes.
import { setTimeout as sleep } from 'node:timers/promises';
import type { AtomicArc } from 'atomic-cells';
import { createClient } from 'redis';

const RETRY_MS = 500;

export interface FeedOptions {
  url: string;
  key: string;
  /** The cell keeps its last good value through every error, and the feed carries on. */
  onError: (error: Error) => void;
}

/** Keeps `cell` in step with the key, from now until the returned function is called. */
export function feed(cell: AtomicArc<unknown>, { url, key, onError }: FeedOptions): () => void {
  // RESP3 lets one connection both subscribe and read. It reconnects by itself.
  const client = createClient({ url, RESP: 3, disableOfflineQueue: true });
  let liveText: string | undefined;
  let outdated = false;
  let reading = false;

  function apply(text: string | null): void {
    if (text === liveText) return;
    try {
      if (text === null) throw new Error('the key does not exist');
      cell.store(JSON.parse(text));
      liveText = text;
    } catch (cause) {
      onError(new Error(`Cannot use "${key}": ${(cause as Error).message}`, { cause }));
    }
  }

  // One read at a time, so a slow reply cannot replace a newer one. An announcement carries no value: it
  // only asks for one more read, so a burst of them costs two.
  async function refresh(): Promise<void> {
    outdated = true;
    if (reading) return;
    reading = true;
    while (outdated && client.isReady) {
      outdated = false;
      try {
        // Subscribe first, so that no change falls between the two. Repeating it costs nothing.
        await client.subscribe(key, onChange);
        apply(await client.get(key));
      } catch (cause) {
        if (!client.isReady) continue;
        // A server that is still loading its data refuses reads, and announces nothing afterwards.
        onError(new Error(`Cannot read "${key}": ${(cause as Error).message}`, { cause }));
        outdated = true;
        await sleep(RETRY_MS, undefined, { ref: false });
      }
    }
    reading = false;
  }

  const onChange = () => void refresh();
  // Announcements made while the connection was down are lost, so each connection starts with a read.
  client.on('ready', onChange).on('error', onError);
  client.connect().catch((error: Error) => client.isOpen && onError(error));
  return () => client.destroy();
}

/** Sets the key and announces it, in one transaction. */
export async function publish(url: string, key: string, value: unknown): Promise<void> {
  const client = createClient({ url, socket: { reconnectStrategy: false } });
  // Each error also rejects one of the calls below.
  client.on('error', () => {});
  try {
    await client.connect();
    await client.multi().set(key, JSON.stringify(value)).publish(key, '').exec();
  } finally {
    client.destroy();
  }
}
