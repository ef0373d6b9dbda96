// A lock between processes, for test files that run in parallel and need the same runtime installed.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { setTimeout } from 'node:timers/promises';

/**
 * Runs `action` while no other call with this key does. The lock is an abstract socket, which the system releases
 * if the process is killed. Only Linux has those, and only there do the tests install runtimes.
 * @param {string} key
 * @param {() => Promise<void>} action
 */
export async function exclusively(key, action) {
  if (process.platform !== 'linux') return action();
  const address = `\0atomic-cells-${createHash('sha256').update(key).digest('hex')}`;
  for (;;) {
    const lock = createServer().listen(address);
    try {
      await once(lock, 'listening');
    } catch (error) {
      if (/** @type {NodeJS.ErrnoException} */ (error).code !== 'EADDRINUSE') throw error;
      await setTimeout(100);
      continue;
    }
    return action().finally(() => lock.close());
  }
}
