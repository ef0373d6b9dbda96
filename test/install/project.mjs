// A user's project in a folder outside the checkout.
import { spawn } from 'node:child_process';
import { cpSync, mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, inject } from 'vitest';
import { localHeaders } from '../../scripts/support/setup.mjs';

export const tarball = inject('tarball');

export const manifest = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));

/** The oldest Node that the package claims to support. */
export const oldestNode = manifest.engines.node.replace('>=', '');

/** What each two-thread program in programs/ prints. */
export const twoThreads = 'worker read hello, main read goodbye, count 2000\n';

/** The programs that every runtime must run, and what each prints. */
export const programs = [
  ['threads.cjs', twoThreads],
  ['threads.mjs', twoThreads],
  ['keyed.mjs', '500 loads, 1000 locked, 1000 admitted, 100 cached\n'],
  ['recovery.mjs', 'recovered true, seen 1\n'],
  ['bytes.mjs', 'written by 3 threads\n'],
  ['timeout.mjs', 'ERR_CELL_TIMEOUT in full\n'],
];

// `npm test` puts the checkout's manifest and programs into the environment. A user's shell has neither.
const inherited = /^(npm_(package|lifecycle|command|config_local_prefix)|NODE_PATH|INIT_CWD|FORCE_COLOR)/;
const shell = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !inherited.test(name))),
  ...localHeaders(),
  PATH: process.env.PATH.split(path.delimiter)
    .filter((folder) => !/node_modules.\.bin/.test(folder))
    .join(path.delimiter),
  npm_config_audit: 'false',
  npm_config_fund: 'false',
  npm_config_prefer_offline: 'true',
};

export class Project {
  folder = mkdtempSync(path.join(inject('scratch'), 'a project '));
  package = path.join(this.folder, 'node_modules/atomic-cells');

  constructor(env = {}) {
    this.env = { ...shell, ...env };
    cpSync(new URL('programs', import.meta.url), this.folder, { recursive: true });
    this.write('package.json', '{ "name": "consumer", "private": true }');
  }

  path(file) {
    return path.join(this.folder, file);
  }

  write(file, text) {
    writeFileSync(this.path(file), text);
  }

  /** Runs a command here, and gives its exit code and output. */
  attempt(program, ...args) {
    return new Promise((resolve, reject) => {
      const child = spawn(program, args, {
        cwd: this.folder,
        env: this.env,
        stdio: ['ignore', 'pipe', 'pipe'],
      });
      const output = { stdout: '', stderr: '' };
      for (const name of Object.keys(output)) child[name].on('data', (text) => (output[name] += text));
      child.on('error', reject).on('close', (code) => resolve({ code, ...output }));
    });
  }

  /** Runs a command that must succeed, and gives its standard output. */
  async run(...command) {
    const { code, stdout, stderr } = await this.attempt(...command);
    expect(code, `${command.join(' ')}\n${stdout}${stderr}`).toBe(0);
    return stdout;
  }

  /** Makes a folder of this project a git repository with one commit, and gives the URL that npm installs it by. */
  async commit(folder) {
    const git = ['git', '-C', folder, '-c', 'user.name=test', '-c', 'user.email=test@example.invalid'];
    await this.run(...git, 'init');
    await this.run(...git, 'add', '.');
    await this.run(...git, 'commit', '--no-gpg-sign', '--message', 'Working tree');
    return `git+${pathToFileURL(this.path(folder))}`;
  }

  async install(...args) {
    await this.run('npm', 'install', ...args);
    return this;
  }
}
