// npm run start:server [-- --serve --port N --threads N --file PATH --save-every MS]: one Express app on a thread
// for each core, whose state outlives the process.
import { mkdtempSync, rmSync } from 'node:fs';
import { availableParallelism, tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import type { Settings } from './app';
import { restartCheck } from './restart-check';
import { selfCheck } from './self-check';
import { keepState, secret } from './state-file';
import { hasReusePort, HOST, ServerThreads } from './threads';

function wholeNumber(flag: string, text: string, least: number, most: number): number {
  const number = /^\d+$/.test(text) ? Number(text) : NaN;
  if (number >= least && number <= most) return number;
  throw new Error(`--${flag} must be a whole number from ${least} to ${most}, not "${text}".`);
}

/** The self-check must start from nothing, so its file is new, and is removed at exit. */
function scratchFile(): string {
  const folder = mkdtempSync(join(tmpdir(), 'atomic-cells-server-'));
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
  return join(folder, 'server.cells');
}

function fail(error: unknown): void {
  console.error(error instanceof Error ? error.message : error);
  process.exitCode = 1;
}

async function main(): Promise<void> {
  const { values: flags } = parseArgs({
    options: {
      serve: { type: 'boolean' },
      port: { type: 'string', default: '0' },
      // At least two, so that there is something to share.
      threads: { type: 'string', default: String(Math.max(availableParallelism(), 2)) },
      file: { type: 'string', default: 'server.cells' },
      'save-every': { type: 'string', default: '60000' },
    },
  });
  const port = wholeNumber('port', flags.port, 0, 65_535);
  const count = wholeNumber('threads', flags.threads, 1, 1024);
  const saveEvery = wholeNumber('save-every', flags['save-every'], 1, 2 ** 31 - 1);

  // The state is restored before any thread listens, and saved for the last time after all have stopped.
  const file = flags.serve ? flags.file : scratchFile();
  const saveState = await keepState(file, saveEvery);
  const settings: Settings = { secret: secret.get(), limit: 100, windowMs: 10 * 60_000 };

  const reusePort = await hasReusePort();
  if (!reusePort) {
    console.log(
      `Node ${process.versions.node} on ${process.platform} lacks reusePort, so each thread has its own port.`,
    );
  }
  const threads = await ServerThreads.start({
    file: require.resolve('./worker'),
    settings,
    count,
    port,
    reusePort,
  });
  const urls = [...new Set(threads.ports)].map((each) => `http://${HOST}:${each}`);

  if (flags.serve) {
    threads.on('died', (error) => console.error('A thread died, and will be restarted.', error));
    const shutDown = async () => {
      if (!(await threads.stop())) process.exitCode = 1;
      await saveState().catch(fail);
      process.exit();
    };
    // Only the main thread receives signals.
    for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => void shutDown());
  }
  console.log(`${count} threads listen on ${urls.join(' and ')}`);
  if (flags.serve) return;
  const traces = await selfCheck(threads, settings).finally(() => threads.stop());
  await saveState();
  await restartCheck(file, traces);
}

main().catch(fail);
