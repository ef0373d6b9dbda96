// The default run: sends the server requests while republishing its config, and checks every answer
// against a record kept outside the library.
import { createHash } from 'node:crypto';
import { get, type IncomingMessage } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import type { BusyReads, ReadCost } from './probes';
import type { Server } from './server';

const CLIENTS = 4;
const DURATION_MS = 500;
const PAUSE_MS = 2;
/** However large the config or slow the machine, this many versions are published and read. */
const MIN_VERSIONS = 4;

export interface Summary extends ReadCost {
  requests: number;
  versions: number;
  busyReads: number;
  /** Reads of a version older than one whose store had returned before they began. */
  stale: number;
  /** Answers that match no published version. */
  torn: number;
}

/** The file's settings with every leaf changed, so that a mix of two versions matches neither. */
function vary(text: string, version: number): unknown {
  return JSON.parse(text, (_key, value: unknown) => {
    if (typeof value === 'string') return `${value} #${version}`;
    if (typeof value === 'number') return value + version;
    if (typeof value === 'boolean') return value === (version % 2 === 1);
    return value ?? version;
  });
}

function expectedDigest(version: number, settings: unknown): string {
  return createHash('sha256').update(JSON.stringify({ version, settings })).digest('hex');
}

async function fetchDigest(url: string): Promise<string> {
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    get(url, resolve).on('error', reject);
  });
  const body = Buffer.concat((await response.toArray()) as Buffer[]);
  if (response.statusCode !== 200) throw new Error(`A task failed: ${body.toString()}`);
  return createHash('sha256').update(body).digest('hex');
}

/** `text` is what the server's first config was parsed from. */
export async function selfCheck(server: Server, text: string): Promise<Summary> {
  const counts = { requests: 0, versions: 1, busyReads: 0, stale: 0, torn: 0 };
  const versionByDigest = new Map([[expectedDigest(1, JSON.parse(text)), 1]]);
  const published = new Int32Array(new SharedArrayBuffer(4)).fill(1);
  let publishing = true;

  const probe = <R>(name: string, task: unknown) =>
    server.pool.run(task, { filename: require.resolve('./probes'), name }) as Promise<R>;

  async function request(): Promise<void> {
    const oldestAllowed = counts.versions;
    const version = versionByDigest.get(await fetchDigest(server.url));
    counts.requests++;
    if (version === undefined) counts.torn++;
    else if (version < oldestAllowed) counts.stale++;
  }

  async function readWhileBusy(): Promise<void> {
    const { reads, stale } = await probe<BusyReads>('readWhileBusy', { published, ms: 10 });
    counts.busyReads += reads;
    counts.stale += stale;
  }

  async function republish(): Promise<void> {
    const end = performance.now() + DURATION_MS;
    while (counts.versions < MIN_VERSIONS || performance.now() < end) {
      const version = counts.versions + 1;
      const settings = vary(text, version);
      versionByDigest.set(expectedDigest(version, settings), version);
      server.publish(settings);
      Atomics.store(published, 0, (counts.versions = version));
      await Promise.all([request(), sleep(PAUSE_MS)]);
    }
  }

  async function repeat(step: () => Promise<void>): Promise<void> {
    while (publishing) await step();
  }

  // The file as it is comes first. This also waits for the pool to start.
  await Promise.all(Array.from({ length: CLIENTS }, request));
  await Promise.all([
    republish().finally(() => (publishing = false)),
    repeat(readWhileBusy),
    ...Array.from({ length: CLIENTS }, () => repeat(request)),
  ]);
  const { getNs, atomicLoadNs } = await probe<ReadCost>('timeReads', null);
  return { ...counts, getNs, atomicLoadNs };
}
