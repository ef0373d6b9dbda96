// When the address comes to lead to another server, the copies, the commands and follow() all move there.
import { AtomicArc } from 'atomic-cells';
import { follow } from 'atomic-cells/redis';
import { describe, expect, onTestFinished, test } from 'vitest';
import {
  connect,
  failureOf,
  now,
  sleepUntil,
  startRedis,
  startRelay,
  until,
  untilCopied,
  untilValue,
} from './support.mjs';

/** The least that the manual asks for. */
const LEAST = '+get +pttl +set +del +ping +hello +select +client|tracking';

describe.each([
  ['with INFO', `${LEAST} +info`],
  ['without INFO', LEAST],
])('%s', (_, rules) => {
  async function start() {
    const [old, next] = [await startRedis(), await startRedis()];
    for (const [server, json] of [
      [old, '"old"'],
      [next, '"new"'],
    ]) {
      await server.command('ACL', 'SETUSER', 'app', 'on', '>secret', '~p:*', ...rules.split(' '));
      await server.command('SET', 'p:key', json);
    }
    const relay = await startRelay(old);
    const url = relay.url.replace('//', '//app:secret@');
    return { old, next, relay, address: { url }, move: () => (relay.port = next.port) };
  }

  /** Requires that copies are in use again, and that the new server's notices remove them. */
  async function expectTracked(client, next) {
    await untilCopied(client, 'key');
    await next.command('SET', 'p:key', '"newer"');
    await untilValue(client.map, 'key', 'newer');
  }

  test.each(['is answered', 'is held up'])(
    'a read that starts maxStaleness after a demotion has moved, when the heartbeat %s',
    async (heartbeat) => {
      const { old, next, relay, address, move } = await start();
      const client = await connect(address, { maxStaleness: 300 });
      await untilCopied(client, 'key');
      if (heartbeat === 'is held up') relay.tracking[0].hold();
      move();
      await old.demote();
      await sleepUntil(now() + 300);
      expect(await client.map.get('key')).toBe('new');
      await expectTracked(client, next);
    },
  );

  test('a refused write moves every handle, and the next write succeeds', async () => {
    const { old, next, relay, address, move } = await start();
    const writer = await connect(address);
    const reader = await connect(address, { name: writer.name });
    await untilCopied(reader, 'key');
    const [listening] = relay.tracking;
    listening.hold();
    move();
    await old.demote();
    expect((await failureOf(writer.map.set('key', 'mine'))).message).toContain('READONLY');
    await writer.map.set('other', 1);
    expect([await reader.map.get('key'), await reader.map.get('other')]).toEqual(['new', 1]);
    listening.release();
    await expectTracked(reader, next);
  });

  test.each(['commands', 'tracking'])(
    'when the %s connection breaks and reaches another primary, the other follows',
    async (kind) => {
      const { old, next, relay, address, move } = await start();
      const client = await connect(address);
      await untilCopied(client, 'key');
      move();
      relay[kind][0].cut();
      await untilValue(client.map, 'key', 'new');
      await expectTracked(client, next);
      await until(async () => (await old.connections()).length === 0);
    },
  );

  test('a map that only reads, and follow, find an address that moves some time after the demotion', async () => {
    const { old, next, relay, address, move } = await start();
    const client = await connect(address, { maxStaleness: 300 });
    const cell = new AtomicArc();
    const follower = await follow(cell, { redis: address, key: 'p:key', onError() {} });
    onTestFinished(() => follower.close());
    const before = relay.tracking;
    await old.demote();
    await until(() => relay.tracking.filter((link) => !before.includes(link)).length === 2);
    await untilCopied(client, 'key');
    move();
    await untilValue(client.map, 'key', 'new');
    await expectTracked(client, next);
    await until(() => cell.get() === 'newer');
  });

  test('steady writes to a replica cause few reconnects', async () => {
    const { old, relay, address } = await start();
    await old.demote();
    const { map } = await connect(address);
    const [{ accepted }, startedAt] = [relay, now()];
    for (let i = 0; i < 100; i++) expect(await map.fetch(String(i), () => i, { ttl: 1000 })).toBe(i);
    // One for the refusals and one probe, in each second.
    expect(relay.accepted - accepted).toBeLessThanOrEqual(2 * Math.ceil((now() - startedAt) / 1000));
  });
});

test('a thread that connects to another primary moves the others', async () => {
  const [old, next] = [await startRedis(), await startRedis()];
  await next.command('SET', 'p:key', '"new"');
  const relay = await startRelay(old);
  const first = await connect(relay);
  await untilCopied(first, 'key');
  relay.port = next.port;
  await connect(relay, { name: first.name });
  expect(await first.map.get('key')).toBe('new');
});

test('a lost connection to the same server keeps the copies', async () => {
  const relay = await startRelay(await startRedis());
  const client = await connect(relay);
  await untilCopied(client, 'key');
  relay.commands[0].cut();
  await client.map.get('other');
  expect(client.copies.has('key')).toBe(true);
});
