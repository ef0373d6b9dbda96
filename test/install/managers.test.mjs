// The tarball under each package manager with its default settings, with and without a binary that fits.
import { existsSync, mkdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import path from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { host } from '../../scripts/prebuilds/targets.mjs';
import { npm, run } from '../../scripts/support/run.mjs';
import { installNode, installRuntime } from '../../scripts/support/runtimes.mjs';
import { manifest, Project, tarball, twoThreads } from './project.mjs';

// `command` is the manager's name on the PATH, and `from` is its makers' package, version and program.
// `runner` starts Node in the project. Yarn 4 needs its own, since it makes no node_modules folder.
const managers = [
  { name: 'npm 11', command: 'npm', from: ['npm', '11', 'bin/npm-cli.js'] },
  { name: 'npm 12', command: 'npm', from: ['npm', '12', 'bin/npm-cli.js'] },
  { name: 'pnpm 12', command: 'pnpm', from: ['@pnpm/exe.linux-x64', '12', 'pnpm'] },
  { name: 'Yarn 1', command: 'yarn', from: ['yarn', '1', 'bin/yarn.js'] },
  {
    name: 'Yarn 4',
    command: 'yarn',
    from: ['@yarnpkg/cli-dist', '4', 'bin/yarn.js'],
    runner: ['yarn', 'node'],
  },
  { name: 'Bun 1', command: 'bun', from: ['@oven/bun-linux-x64', '1', 'bin/bun'] },
];

// One manager for each layout of the installed files: flat, linked from a store, and Plug'n'Play.
const layouts = managers.filter(({ name }) => ['npm 12', 'pnpm 12', 'Yarn 4'].includes(name));

let registry;

/** A project with the manager and Node 24 on its PATH. Its settings only keep the manager to npm's registry. */
async function projectWith({ command, from }) {
  const project = new Project({
    npm_config_registry: registry,
    npm_config_update_notifier: 'false',
    pnpm_config_update_notifier: 'false',
    YARN_ENABLE_TELEMETRY: '0',
    DO_NOT_TRACK: '1',
    // Unoptimised only to save time.
    CXXFLAGS: '-O0',
  });
  project.write('.yarnrc', `registry "${registry}"\ndisable-self-update-check true\n`);
  project.write('.yarnrc.yml', `npmRegistryServer: "${registry}"\n`);
  const bin = project.path('bin');
  mkdirSync(bin);
  symlinkSync(await installRuntime(...from), path.join(bin, command));
  symlinkSync(await installNode('24'), path.join(bin, 'node'));
  project.env.PATH = `${bin}${path.delimiter}${project.env.PATH}`;
  return project;
}

/** The tarball as a user on another platform finds it: with no binary for the user's platform. */
async function tarballWithNoMatch(project) {
  await project.run('tar', '-xzf', tarball);
  rmSync(project.path(`package/${host.binary}`));
  await project.run('tar', '-czf', 'foreign.tgz', 'package');
  rmSync(project.path('package'), { recursive: true });
  return project.path('foreign.tgz');
}

// These are not about the package: this machine's npm settings, and Yarn 4's progress and summary. Yarn's YN0092
// says that its loader for ES modules is experimental.
const unrelated = /Unknown (env|user|global) config|YN00(00|13|85|92):/;

/** Runs a command that must succeed, and warn of nothing in the package. */
async function expectNoWarning(project, ...command) {
  const { code, stdout, stderr } = await project.attempt(...command);
  const output = `${stdout}\n${stderr}`;
  expect(code, output).toBe(0);
  const warnings = output.split('\n').filter((line) => /warn|script|YN\d{4}:/i.test(line));
  expect(warnings.filter((line) => !unrelated.test(line))).toEqual([]);
}

const packageFolder = `require('path').dirname(require.resolve('atomic-cells/package.json'))`;

describe.runIf(host.name === 'linux-x64-glibc')('with default settings', () => {
  beforeAll(async () => {
    registry = (await run([...npm(), 'config', 'get', 'registry'], { quiet: true }))
      .trim()
      .replace(/\/$/, '');
  });

  test.each(managers)(
    '$name installs the tarball, and again from its lockfile, with no warning and no compiling',
    async (manager) => {
      const { command, runner = ['node'] } = manager;
      const project = await projectWith(manager);
      await expectNoWarning(project, command, 'add', `atomic-cells@file:${tarball}`);
      for (const folder of ['node_modules', '.yarn'])
        rmSync(project.path(folder), { recursive: true, force: true });
      await expectNoWarning(project, command, 'install');

      expect(await project.run(...runner, 'threads.cjs')).toBe(twoThreads);
      const folder = (await project.run(...runner, '--print', packageFolder)).trim();
      expect(existsSync(path.join(folder, host.binary))).toBe(true);
      expect(existsSync(path.join(folder, 'build'))).toBe(false);
    },
  );

  // git.test.mjs builds the real package, with npm 10. Here each script only records that it ran.
  test.each([
    { ...managers[0], flags: [] },
    { ...managers[1], flags: ['--allow-git=root'] },
  ])('$name runs the script that builds an install from git, with no warning', async (manager) => {
    const project = await projectWith(manager);
    const scripts = Object.fromEntries(
      Object.keys(manifest.scripts).map((name) => [name, `echo ${name} >> ran`]),
    );
    mkdirSync(project.path('repository'));
    project.write(
      'repository/package.json',
      JSON.stringify({ name: 'atomic-cells', version: '0.0.0', scripts }),
    );
    const url = await project.commit('repository');
    await expectNoWarning(project, 'npm', 'install', ...manager.flags, url);
    expect(readFileSync(path.join(project.package, 'ran'), 'utf8')).toBe('postprepare\n');
  });

  test.each(layouts)(
    'where no binary fits, $name installs, and the command in the load error compiles one',
    async (manager) => {
      const { command, runner = ['node'] } = manager;
      const project = await projectWith(manager);
      await project.run(command, 'add', `atomic-cells@file:${await tarballWithNoMatch(project)}`);
      const { stderr } = await project.attempt(...runner, 'threads.cjs');
      expect(stderr).toContain(`cannot load its native addon on ${process.platform}-${process.arch}`);

      await project.run('sh', '-c', stderr.match(/^ +(.* run compile)$/m)[1]);
      expect(await project.run(...runner, 'threads.cjs')).toBe(twoThreads);
      // With a binding.gyp left in the root, the manager would run node-gyp at its next install.
      const folder = (await project.run(...runner, '--print', packageFolder)).trim();
      expect(existsSync(path.join(folder, 'binding.gyp'))).toBe(false);
    },
  );
});

test('the command that compiles fails if the compiler does', async () => {
  const project = await new Project({ CXX: 'false' }).install(tarball);
  const { code, stderr } = await project.attempt('npm', '--prefix', project.package, 'run', 'compile');
  expect(stderr).toContain('gyp ERR! build error');
  expect(code).not.toBe(0);
  expect(await project.run('node', 'threads.cjs')).toBe(twoThreads);
});
