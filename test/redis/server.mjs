// A real redis-server on loopback, and a relay that stands for the network between it and a client.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { createClient } from 'redis';
import { onTestFinished } from 'vitest';
import { launch, scratch } from '../examples/support.mjs';

const HOST = '127.0.0.1';

async function listen(server) {
  await once(server.listen(0, HOST), 'listening');
  return server.address().port;
}

async function freePort() {
  const server = createServer();
  const port = await listen(server);
  await once(server.close(), 'close');
  return port;
}

/** Lasts as long as the test. It keeps its port, and its data after a SAVE, from stop() to start(). */
export async function startRedis() {
  const port = await freePort();
  const args = ['--bind', HOST, '--port', String(port), '--save', '', '--dir', scratch()];
  const url = `redis://${HOST}:${port}`;
  let running;
  const redis = {
    url,
    port,
    async start() {
      running = launch('redis-server', args);
      running.ended.catch(() => {});
      await once(running.child, 'spawn').catch((cause) => {
        throw new Error('These tests need redis-server on the PATH.', { cause });
      });
      for (let line; (line = await running.nextLine()) !== undefined;) {
        if (line.includes('Ready to accept connections')) return;
      }
      throw new Error(`redis-server did not start:\n${(await running.ended).stdout}`);
    },
    async stop() {
      running.child.kill('SIGKILL');
      await running.ended;
    },
    /** Runs one command, on a connection of its own. */
    async command(...words) {
      const client = await createClient({ url, socket: { reconnectStrategy: false } }).connect();
      return client.sendCommand(words).finally(() => client.destroy());
    },
  };
  await redis.start();
  return redis;
}

/** Relays connections to `port`. It can refuse them, and hold back what the server sends. */
export async function startRelay(port) {
  const sockets = new Set();
  let trigger;
  let held;
  let down = false;

  const server = createServer((client) => {
    if (down) return client.destroy();
    const upstream = connect(port, HOST);
    for (const socket of [client, upstream]) {
      sockets.add(socket);
      socket.on('error', () => {}).on('close', () => [client, upstream].forEach((end) => end.destroy()));
    }
    client.pipe(upstream);
    upstream.on('data', (data) => {
      if (trigger && data.includes(trigger.text)) {
        trigger.resolve();
        trigger = undefined;
        held = [];
      }
      if (held) held.push(() => client.write(data));
      else client.write(data);
    });
  });

  const relay = {
    url: `redis://${HOST}:${await listen(server)}`,
    /** Resolves once the server sends `text`. That and all after it wait for release(). */
    holdFrom: (text) => new Promise((resolve) => (trigger = { text, resolve })),
    release() {
      for (const send of held) send();
      held = undefined;
    },
    cut() {
      down = true;
      held = undefined;
      for (const socket of sockets) socket.destroy();
    },
    mend: () => void (down = false),
  };
  onTestFinished(() => {
    relay.cut();
    server.close();
  });
  return relay;
}
