import { once } from 'node:events';
import { createServer } from 'node:net';

/**
 * A free port on loopback. It is below the range that the system gives to outgoing connections, so that none of those
 * takes it before its server starts, or while that server is down.
 */
export async function freePort() {
  for (;;) {
    const port = 10_000 + Math.floor(Math.random() * 10_000);
    const probe = createServer().listen(port, '127.0.0.1');
    const isFree = await once(probe, 'listening').then(Boolean, () => false);
    if (isFree) return once(probe.close(), 'close').then(() => port);
  }
}
