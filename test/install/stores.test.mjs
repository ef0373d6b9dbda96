// The stores as an application meets them: from the tarball, first without their hosts and then with them.
import { mkdirSync, symlinkSync } from 'node:fs';
import path from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { root, tool } from '../../scripts/support/run.mjs';
import { Project, tarball } from './project.mjs';

const project = new Project();

beforeAll(() => project.install('--ignore-scripts', tarball));

test.each([
  ['require', "require('atomic-cells/express-session')"],
  ['import', "import('atomic-cells/express-session')"],
])('without express-session, %s of its store says what to install', async (_, source) => {
  const { code, stderr } = await project.attempt(process.execPath, '--eval', source);
  expect(stderr).toContain('needs the package express-session. Install it with: npm install express-session');
  expect(code).toBe(1);
});

test('without prom-client, its collector says what to install', async () => {
  const { stderr } = await project.attempt(process.execPath, '--eval', "import('atomic-cells/prom-client')");
  expect(stderr).toContain('needs the package prom-client. Install it with: npm install prom-client');
});

describe('with the hosts', () => {
  beforeAll(() => {
    const hosts = ['express', 'express-rate-limit', 'express-session', 'fastify', 'undici', 'undici-7'];
    for (const name of [...hosts, 'prom-client', '@fastify', '@types']) {
      const link = project.path(`node_modules/${name}`);
      mkdirSync(path.dirname(link), { recursive: true });
      symlinkSync(path.join(root, 'node_modules', name), link, 'junction');
    }
  });

  test('a thread that imports the stores shares them with one that requires them', async () => {
    expect(await project.run(process.execPath, 'stores.mjs')).toBe(
      'same classes true, libraries loaded 1\nvisits 2, Express remaining 8, Fastify remaining 8, origin asked 1\n',
    );
  });

  test("the stores pass the hosts' own types with no cast, as CommonJS and as a module", async () => {
    await project.run('cp', 'typed-stores.cts', 'typed-stores.mts');
    const options = ['--noEmit', '--strict', '--exactOptionalPropertyTypes', '--skipLibCheck'];
    options.push('--module', 'nodenext', '--types', 'node', 'typed-stores.cts', 'typed-stores.mts');
    expect(await project.run(...tool('typescript', 'tsc'), ...options)).toBe('');
  });
});
