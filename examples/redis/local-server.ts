// Starts a redis-server on loopback that saves nothing, for a run that is given no URL.
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import path from 'node:path';

export interface LocalServer {
  readonly url: string;
  /** Starts it again after kill(), with no data. */
  start(): Promise<void>;
  kill(): Promise<void>;
}

/** The server ends with this process. */
export async function startLocalServer(): Promise<LocalServer> {
  const listener = createServer().listen(0, '127.0.0.1');
  await once(listener, 'listening');
  const port = String((listener.address() as AddressInfo).port);
  await once(listener.close(), 'close');

  const cwd = mkdtempSync(path.join(tmpdir(), 'atomic-cells-'));
  let server: ChildProcess;
  process.on('exit', () => {
    server.kill('SIGKILL');
    rmSync(cwd, { recursive: true, force: true });
  });
  const start = () =>
    new Promise<void>((resolve, reject) => {
      let log = '';
      server = spawn('redis-server', ['--bind', '127.0.0.1', '--port', port, '--save', ''], { cwd });
      server.stdout?.on('data', (data: Buffer) => {
        log += data.toString();
        if (log.includes('Ready to accept')) resolve();
      });
      server.on('error', () => reject(new Error('Install redis-server, or pass the URL of a server.')));
      server.on('close', () => reject(new Error(`redis-server did not start:\n${log}`)));
    });
  const kill = async () => {
    server.kill('SIGKILL');
    await once(server, 'close');
  };
  await start();
  return { url: `redis://127.0.0.1:${port}`, start, kill };
}
