// Starts the server again in new processes, from the file that this one has saved, and prints what it checked.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { stat } from 'node:fs/promises';
import { createInterface } from 'node:readline';
import { setTimeout } from 'node:timers/promises';
import { Connection, report } from './checks';
import type { Traces } from './self-check';

const SAVE_EVERY_MS = 50;

/** Runs `check` against a new process of the server, and then kills that process, as a crash would. */
async function inNewProcess(file: string, check: (connection: Connection) => Promise<void>): Promise<void> {
  const flags = ['--serve', '--threads', '1', '--file', file, '--save-every', String(SAVE_EVERY_MS)];
  const child = spawn(process.execPath, [...process.execArgv, require.resolve('./main'), ...flags], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const closed = once(child, 'close');
  try {
    for await (const line of createInterface(child.stdout)) {
      const port = /listen on http:.*:(\d+)/.exec(line)?.[1];
      if (port !== undefined) return await check(new Connection(Number(port)));
    }
    throw new Error('The new process ended before it listened.');
  } finally {
    child.kill('SIGKILL');
    await closed;
  }
}

/** Waits for the file to be replaced twice, since the first of those saves may have begun before this call. */
async function awaitNewSave(file: string): Promise<void> {
  const signal = AbortSignal.timeout(60_000);
  for (const times = new Set<number>(); times.size < 3;) {
    times.add((await stat(file)).mtimeMs);
    await setTimeout(SAVE_EVERY_MS / 5, undefined, { signal });
  }
}

export async function restartCheck(
  file: string,
  { ada, visits, edsger, grace, page }: Traces,
): Promise<void> {
  const isVisit = async (connection: Connection, number: number) =>
    (await connection.send('POST', '/visits', ada)).body === JSON.stringify({ user: 'ada', visits: number });

  await inNewProcess(file, async (connection) => {
    const get = (cookie: string) => connection.send('GET', '/pages/news', cookie);
    report('In a new process, a user was still logged in.', await isVisit(connection, visits + 1));
    report('A user who was over the limit was still refused.', (await get(edsger)).statusCode === 429);
    report('The page came from the cache, as the old process rendered it.', (await get(grace)).body === page);
    await awaitNewSave(file);
  });
  await inNewProcess(file, async (connection) => {
    report(
      'That process was killed. A third went on from its last save.',
      await isVisit(connection, visits + 2),
    );
  });
}
