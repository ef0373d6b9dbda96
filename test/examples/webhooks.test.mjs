import { expect, test } from 'vitest';
import { run } from './support.mjs';

const figure = (stdout, name) => Number(new RegExp(`^${name}: (\\d+)$`, 'm').exec(stdout)[1]);

test('every webhook reaches a flaky server, although the workers are terminated at random', async () => {
  const { code, stdout } = await run('webhooks');
  expect(stdout.match(/: yes$/gm)).toHaveLength(3);
  expect(stdout.match(/^Set aside \d*99: .* answered 410\.$/gm)).toHaveLength(4);
  expect(figure(stdout, 'Delivered')).toBe(396);
  expect(figure(stdout, 'Retries')).toBeGreaterThan(150);
  expect(figure(stdout, 'Workers terminated')).toBeGreaterThan(0);
  expect(code).toBe(0);
});
