// The example that two processes run, and the samples in docs/redis.md.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { root, writeFiles } from '../docs/samples.mjs';
import { launch, run } from '../examples/support.mjs';
import { startRedis } from './support.mjs';

test('the example starts a server, and passes its own checks', async () => {
  const { code, stdout, stderr } = await run('redis');
  expect({ code, stderr, checks: stdout.match(/^\w+/gm) }).toEqual({
    code: 0,
    stderr: '',
    checks: Array(9).fill('ok'),
  });
});

test('the example explains a bad argument', async () => {
  expect(await run('redis', ['--help'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('Usage:'),
  });
});

const samples = [...readFileSync(`${root}/docs/redis.md`, 'utf8').matchAll(/^```js\n(.*?)^```/gms)];

/** Requires a sample to print what its comments say, and to end once it has closed. Gives its stderr. */
async function runSample(index, { url }) {
  const [, code] = samples[index];
  const cwd = writeFiles('redis', [{ file: 'sample.mjs', code }]);
  const env = { ...process.env, REDIS_URL: url, FORCE_COLOR: '0', NO_COLOR: undefined };
  const promised = [...code.matchAll(/console\.log\(.*; \/\/ (.*\n)/g)].map(([, line]) => line).join('');
  const ended = await launch(process.execPath, ['sample.mjs'], { cwd, env }).ended;
  expect(ended).toMatchObject({ code: 0, stdout: promised });
  return ended.stderr;
}

test("the manual's first sample runs", async () => {
  const redis = await startRedis();
  await redis.command('SET', 'my-app:config', '{"limit":20}');
  expect(await runSample(0, redis)).toBe('');
});

test("the manual's sample of whenDown runs with Redis up, and with Redis down", async () => {
  const redis = await startRedis();
  expect(await runSample(1, redis)).toBe('');
  expect(await redis.command('GET', 'my-app:price:tea')).toBe('3');
  await redis.kill();
  await runSample(1, redis);
});
