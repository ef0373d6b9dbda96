// A redis-server on loopback, for one suite. It saves only when it is told to.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { createInterface } from 'node:readline';
import { createClient } from 'redis';

export const hasRedis = (): boolean => spawnSync('redis-server', ['--version']).status === 0;

export interface Redis {
  readonly url: string;
  readonly port: number;
  run(...words: string[]): Promise<unknown>;
  processorTime(): Promise<number>;
  /** How many GETs it has run. */
  gets(): Promise<number>;
  /** The process's exit does this too. */
  stop(): void;
}

export async function freePort(): Promise<number> {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), 'close');
  return port;
}

/** It starts from the dump.rdb in `folder`, if there is one. */
export async function startRedis(folder = tmpdir()): Promise<Redis> {
  const port = await freePort();
  const args = ['--bind', '127.0.0.1', '--port', String(port), '--save', '', '--dir', folder];
  const child = spawn('redis-server', args, { stdio: ['ignore', 'pipe', 'inherit'] });
  const stop = (): void => {
    process.off('exit', stop);
    child.kill();
  };
  process.on('exit', stop);
  for await (const line of createInterface(child.stdout)) if (line.includes('Ready to accept')) break;

  const url = `redis://127.0.0.1:${port}`;
  const client = createClient({ url, socket: { reconnectStrategy: false } });
  // A failure also rejects the next command. The last failure comes from stop().
  await client.on('error', () => {}).connect();
  return {
    url,
    port,
    run: (...words) => client.sendCommand(words),
    stop,
    async processorTime() {
      const seconds = [...(await client.info('cpu')).matchAll(/^used_cpu_(?:sys|user):([\d.]+)/gm)];
      return seconds.reduce((sum, [, each]) => sum + Number(each) * 1e9, 0);
    },
    gets: async () => Number(/cmdstat_get:calls=(\d+)/.exec(await client.info('commandstats'))?.[1] ?? 0),
  };
}
