// Builds of the addon other than the one in build/Release: the prebuilds and the sanitized one.
import { cpSync, existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { root, run, tool } from './run.mjs';
import { addonSources, localHeaders } from './setup.mjs';
import { digest, filesIn, whenStale } from './stamp.mjs';

/**
 * Copies the sources to a folder of their own, since node-gyp has one build folder for each.
 * @param {string} folder Relative to the checkout.
 */
function stage(folder) {
  const target = path.join(root, folder);
  rmSync(target, { recursive: true, force: true });
  mkdirSync(target, { recursive: true });
  for (const entry of ['binding.gyp', 'native', 'package.json']) {
    cpSync(path.join(root, entry), path.join(target, entry), { recursive: true });
  }
  return target;
}

/**
 * Compiles the addon with AddressSanitizer, UBSan and tiny thresholds.
 * @returns {Promise<string>} The folder that holds its build/Release.
 */
export async function buildSanitized() {
  const folder = 'out/addon/asan';
  const sanitize = '-fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all';
  const env = {
    CXX: 'g++',
    CXXFLAGS: `${sanitize} -O1 -g1 -fno-omit-frame-pointer -D_GLIBCXX_ASSERTIONS -DATOMIC_CELLS_TINY`,
    // A private UBSan, since the shared one ignores its log_path when ASan is loaded too.
    LDFLAGS:
      '-fsanitize=address -Wl,--whole-archive,-l:libubsan.a,--no-whole-archive,--exclude-libs,libubsan.a',
  };
  const step = {
    name: 'asan',
    message: 'Compiling the addon with sanitizers...',
    inputs: addonSources,
    outputs: [`${folder}/build/Release/atomic_cells.node`],
    settings: env,
  };
  const command = [...tool('node-gyp'), 'rebuild', '--jobs=max'];
  await whenStale(step, () =>
    run(command, { cwd: stage(folder), env: { ...localHeaders(), ...env }, quiet: true }),
  );
  return path.join(root, folder);
}

/** @returns {'glibc' | 'musl' | undefined} */
export function hostLibc() {
  if (process.platform !== 'linux') return undefined;
  const report = /** @type {{ header: { glibcVersionRuntime?: string } }} */ (process.report.getReport());
  return report.header.glibcVersionRuntime ? 'glibc' : 'musl';
}

/** The architectures that this machine makes prebuilds for, its own first. */
export function prebuildArchitectures() {
  return hostLibc() === 'glibc' && process.arch === 'x64' ? ['x64', 'arm64'] : [process.arch];
}

// Beside each prebuild, FILE.source holds a hash of what it was made from and of the binary itself.
// It travels with the binary, so one from another machine can be checked too.

/** @param {string} binary */
function provenance(binary, sources = digest(addonSources)) {
  return `${sources} ${digest([binary])}\n`;
}

/** @param {string} binary */
function isCurrent(binary) {
  const record = path.join(root, `${binary}.source`);
  return existsSync(record) && readFileSync(record, 'utf8') === provenance(binary);
}

/** Deletes the prebuilds that were not made from the current sources. */
export function removeStalePrebuilds() {
  for (const binary of filesIn(['prebuilds'])) {
    if (!binary.endsWith('.node') || isCurrent(binary)) continue;
    console.error(`Removing ${binary}: it was not built from these sources.`);
    rmSync(path.join(root, binary));
    rmSync(path.join(root, `${binary}.source`), { force: true });
  }
}

/**
 * Makes the stripped prebuild for this system and an architecture, unless it is current.
 * @param {string} arch
 * @returns {Promise<string>} The binary's path.
 */
export async function buildPrebuild(arch) {
  const libc = hostLibc();
  const target = `${process.platform}-${arch}`;
  const binary = `prebuilds/${target}/atomic-cells${libc ? `.${libc}` : ''}.node`;
  if (!isCurrent(binary)) {
    console.error(`Compiling ${binary}...`);
    const sources = digest(addonSources);
    const prefix = arch === process.arch ? '' : 'aarch64-linux-gnu-';
    const cross = prefix ? { CC: `${prefix}gcc`, CXX: `${prefix}g++`, AR: `${prefix}ar` } : {};
    const options = [
      ...['--napi', `--target=${process.versions.node}`, `--arch=${arch}`, `--out=${root}`],
      ...['--strip', `--strip-bin=${prefix}strip`],
      ...(libc ? [`--tag-libc=${libc}`] : []),
    ];
    await run([...tool('prebuildify'), ...options], {
      cwd: stage(`out/addon/${target}`),
      env: { ...localHeaders(), ...cross, JOBS: 'max', GYP_DEFINES: `portable=${libc ?? 'no'}` },
      quiet: true,
    });
    writeFileSync(path.join(root, `${binary}.source`), provenance(binary, sources));
  }
  return path.join(root, binary);
}
