// Finds and installs the programs that do not come from npm.
import { existsSync, mkdirSync, rmSync, symlinkSync } from 'node:fs';
import path from 'node:path';
import { Failure, root, run } from './run.mjs';
import { whenStale } from './stamp.mjs';

/** Programs that come from conda-forge, because Debian 12 has no package for them. */
export const condaPackages = {
  zig: 'zig=0.15.2',
  actionlint: 'actionlint',
  'valkey-server': 'valkey-server',
};

/**
 * Looks on the PATH, and then where `provide` installs.
 * @param {string} name
 * @returns {string | undefined}
 */
export function findProgram(name) {
  const folders = (process.env.PATH ?? '').split(path.delimiter).filter(Boolean);
  const file = process.platform === 'win32' ? `${name}.exe` : name;
  return [...folders, path.join(root, 'out/programs', name, 'bin')]
    .map((folder) => path.resolve(folder, file))
    .find((candidate) => existsSync(candidate));
}

/**
 * Finds a program, or installs it from conda-forge into out/programs.
 * @param {keyof typeof condaPackages} name
 * @returns {Promise<string>} Its path.
 */
export async function provide(name) {
  const found = findProgram(name);
  return found ?? installFromConda(condaPackages[name], `out/programs/${name}`, `bin/${name}`);
}

/**
 * Installs a package from conda-forge, once.
 * @param {string} wanted Its name and version, as conda writes them.
 * @param {string} folder
 * @param {string} program Its path inside `folder`.
 * @param {string} [platform] Conda's name for the platform. Default: this machine's.
 * @returns {Promise<string>} The program's full path.
 */
export async function installFromConda(wanted, folder, program, platform) {
  const step = {
    name: folder.replace(/^out\//, ''),
    message: `Installing ${wanted}...`,
    inputs: [],
    outputs: [`${folder}/${program}`],
    settings: [wanted],
  };
  await whenStale(step, async () => {
    const micromamba = findProgram('micromamba');
    if (micromamba === undefined) throw new Failure(`This needs micromamba on the PATH, to fetch ${wanted}.`);
    const prefix = path.join(root, folder);
    const options = ['--yes', '--prefix', prefix, '--override-channels', '--channel', 'conda-forge'];
    if (platform !== undefined) options.push('--platform', platform);
    rmSync(prefix, { recursive: true, force: true });
    await run([micromamba, 'create', ...options, wanted], { quiet: true });
  });
  return path.join(root, folder, program);
}

/**
 * Unpacks an arm64 package of Debian 13 with all that it needs, once. The system gains no architecture.
 * @param {string} name
 * @returns {Promise<string>} A root folder for `qemu-aarch64 -L`.
 */
export async function unpackForArm64(name) {
  const folder = `out/runtimes/arm64-${name}`;
  const system = path.join(root, folder);
  const step = {
    name: `runtimes/arm64-${name}`,
    message: `Unpacking ${name} for arm64...`,
    inputs: [],
    outputs: [`${folder}/lib`],
  };
  await whenStale(step, async () => {
    await installDebianPackages(['debian-archive-keyring', 'mmdebstrap']);
    rmSync(system, { recursive: true, force: true });
    mkdirSync(system, { recursive: true });
    const options = ['--variant=extract', '--architectures=arm64', '--skip=check/qemu', `--include=${name}`];
    await run(['mmdebstrap', ...options, 'trixie', system], { quiet: true });
    // qemu would let these folders hide the machine's own folders of the same names.
    for (const shadow of ['dev', 'tmp', 'var']) rmSync(path.join(system, shadow), { recursive: true });
    symlinkSync('usr/lib', path.join(system, 'lib'));
  });
  return system;
}

/**
 * Installs whichever of these Debian packages are missing, or, without root, fails with the command to run.
 * @param {string[]} names
 */
export async function installDebianPackages(names) {
  if (findProgram('dpkg-query') === undefined)
    throw new Failure('This check runs only on Debian, or its like.');
  const format = '--showformat=${db:Status-Status} ${Package}\n';
  const known = (await run(['dpkg-query', '--show', format], { quiet: true })).split('\n');
  const missing = [...new Set(names)].filter((name) => !known.includes(`installed ${name}`));
  if (missing.length === 0) return;
  const command = ['apt-get', 'install', '--yes', '--no-install-recommends', ...missing];
  if (process.getuid?.() !== 0) throw new Failure(`First run:\n\n  sudo ${command.join(' ')}\n`);
  console.error(`Installing ${missing.join(', ')}...`);
  // An unreachable third-party source fails the update, yet Debian's lists are fetched.
  await run(['apt-get', 'update'], { quiet: true }).catch((error) => console.error(error.message));
  await run(command, { env: { DEBIAN_FRONTEND: 'noninteractive' }, quiet: true });
}
