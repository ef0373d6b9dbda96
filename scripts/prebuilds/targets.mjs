// The platforms that the package has a binary for.
import { Failure } from '../support/run.mjs';

/**
 * @typedef {object} Target
 * @property {string} name Such as linux-x64-musl or win32-arm64.
 * @property {string} platform As process.platform.
 * @property {string} arch As process.arch.
 * @property {string | undefined} libc On Linux, glibc or musl.
 * @property {string} binary Its path in the package, which lib/runtime/startup/search.ts also knows.
 */

/**
 * @param {string} name
 * @returns {Target}
 */
export function targetNamed(name) {
  const [platform, arch, libc] = name.split('-');
  const binary = `prebuilds/${platform}-${arch}/atomic-cells${libc ? `.${libc}` : ''}.node`;
  return { name, platform, arch, libc, binary };
}

export const targets = [
  ...['linux-x64-glibc', 'linux-arm64-glibc', 'linux-x64-musl', 'linux-arm64-musl'],
  ...['darwin-x64', 'darwin-arm64', 'win32-x64', 'win32-arm64'],
].map(targetNamed);

function hostSuffix() {
  if (process.platform !== 'linux') return '';
  const report = /** @type {{ header: { glibcVersionRuntime?: string } }} */ (process.report.getReport());
  return report.header.glibcVersionRuntime ? '-glibc' : '-musl';
}

/** This machine's platform, which need not be among `targets`. */
export const host = targetNamed(`${process.platform}-${process.arch}${hostSuffix()}`);

/**
 * The targets that these words pick: `musl`, `win32` and `linux-arm64` pick two each.
 * @param {string[]} words
 */
export function pickTargets(words) {
  const picks = (/** @type {string} */ word, /** @type {Target} */ { name }) =>
    word.split('-').every((part) => name.split('-').includes(part));
  const unknown = words.find((word) => !targets.some((target) => picks(word, target)));
  if (unknown !== undefined) {
    const names = targets.map(({ name }) => name).join(', ');
    throw new Failure(`Unknown platform "${unknown}". Give one of these, or a part of one: ${names}.`);
  }
  return targets.filter((target) => words.some((word) => picks(word, target)));
}
