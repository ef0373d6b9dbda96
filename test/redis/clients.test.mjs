// Every node-redis client is destroyed, on each supported major version of node-redis.
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { launch } from '../examples/support.mjs';
import { startRedis } from './support.mjs';

const program = fileURLToPath(new URL('clients-process.cjs', import.meta.url));

test.each([
  ['redis', /^6\./],
  ['redis-5', /^5\.9\./],
])(
  'with the package %s, no subscription or timer outlives a lost, refused or closed client',
  async (host, version) => {
    const redis = await startRedis();
    const { code, stdout, stderr } = await launch(process.execPath, [program, host, redis.url]).ended;
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    expect(JSON.parse(stdout)).toEqual({
      version: expect.stringMatching(version),
      failures: [expect.stringContaining('WRONGPASS'), expect.stringContaining('no answer')],
      seesBytes: true,
      subscriptions: 0,
    });
  },
);
