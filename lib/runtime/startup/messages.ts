// The loader's errors and warnings. Each names the cause and says how to fix it.
import { accessSync, constants } from 'node:fs';
import { dirname } from 'node:path';
import { candidates } from './search';

export const IN_STARTUP_SNAPSHOT =
  'atomic-cells cannot be loaded while Node builds a startup snapshot, which cannot hold a native addon. ' +
  'Load it after the snapshot is restored, in the function that you give to v8.startupSnapshot.setDeserializeMainFunction().';

const IN_ELECTRON = 'Electron is not supported. Use atomic-cells in a child process that runs Node itself.';

export function noExternalBuffers(): string {
  return (
    'atomic-cells cannot run here: this runtime forbids external ArrayBuffers, as any with the V8 sandbox does, ' +
    `and every call needs one. ${process.versions.electron ? IN_ELECTRON : 'Use an ordinary build of Node.'}`
  );
}

export function twoCopies(first: string, second: string): string {
  return (
    `Two copies of atomic-cells are loaded:\n  ${first}\n  ${second}\n` +
    'Each has its own names and IDs, so a named lock in one does not exclude the same name in the other. ' +
    'Keep one copy: `npm ls atomic-cells` shows them, and `npm dedupe` or an override merges them.'
  );
}

/** `file` is undefined if the search found no binary; `cause` is what the search or the system threw. */
export function cannotLoad(file?: string, cause?: unknown): string {
  const why = cause === undefined ? whyNoBinary() : whyRefused(file, cause as NodeJS.ErrnoException);
  return `atomic-cells cannot load its native addon on ${process.platform}-${process.arch}: ${why}`;
}

function whyNoBinary(): string {
  if (['arm', 'ia32', 'mips', 'mipsel', 'ppc', 's390'].includes(process.arch)) {
    return 'It needs a 64-bit build of Node.';
  }
  const files = [...candidates()];
  // Skip the last candidate, which is beside the executable. Few programs put a binary there, and many may
  // not read that folder, so a denial there is unlikely to be the cause.
  for (const file of files.slice(0, -1).reverse()) {
    const denial = whyUnreadable(file);
    if (denial !== undefined) return denial;
  }
  const missing = `There is no ${files.at(-2)}.\n`;
  if (isSingleExecutable()) {
    return (
      `A single executable application has no binary unless it is given one. Put it at ${files.at(-1)}, ` +
      'or set process.env.ATOMIC_CELLS_ADDON to its path before atomic-cells loads.'
    );
  }
  if (hasSources()) return missing + howToCompile();
  return (
    `${missing}The package's files were moved or left out. If you use a bundler, mark atomic-cells as external ` +
    "(in Next.js, list it in serverExternalPackages), and deploy the package's prebuilds folder. " +
    'Or set ATOMIC_CELLS_ADDON to the path of the binary.'
  );
}

function whyRefused(file: string | undefined, { code, name, message }: NodeJS.ErrnoException): string {
  const reason = String(message).trim().split('\n')[0];
  if (code === 'ERR_DLOPEN_DISABLED') {
    return 'permission' in process && process.permission
      ? "Node's permission model forbids addons. Start Node with --allow-addons."
      : 'Addons are turned off. Remove --no-addons from the command line, NODE_OPTIONS or execArgv.';
  }
  if (name === 'NotCapable' || name === 'PermissionDenied') {
    return `${reason}\nStart Deno with --allow-ffi --allow-read --allow-env.`;
  }
  if (file === undefined) return reason;
  if (errorOfReading(file) === 'ENOENT')
    return `There is no ${file}. Check ATOMIC_CELLS_ADDON, if it is set.`;
  return `The system refused ${file}: ${reason}\n${adviceForRefusal(file, reason)}`;
}

/** `reason` is the message of the system's dynamic loader: that of glibc, musl, macOS or Windows. */
function adviceForRefusal(file: string, reason: string): string {
  if (process.versions.electron) return IN_ELECTRON;
  if (errorOfReading(file) === 'EACCES') return 'Give this user read access to the file and its folders.';
  if (/failed to map segment|not permitted|permission denied|access is denied/i.test(reason)) {
    return 'Its file system is mounted noexec, or a security policy forbids it. Install where code may run.';
  }
  if (/code signature|system policy|blocked|integrity/i.test(reason)) {
    return "The host takes only code that it trusts. Sign the file with the application's identity, or allow it.";
  }
  if (/too short|invalid ELF|ELF ?class|exec format|mach-o|architecture|valid Win32|bad exe/i.test(reason)) {
    return 'The file is damaged, or was made for another system. Install atomic-cells again, on this one.';
  }
  if (/napi_|Node-API|self-register|initialization routine/i.test(reason)) {
    return 'This host does not offer Node-API 8 to addons. Use Node 20.12 or later.';
  }
  if (/cannot open shared object|loading shared library|library not loaded|module could not/i.test(reason)) {
    return 'Install the library that it needs. If there is none, the file was made for another system.';
  }
  return hasSources()
    ? `A binary made on this machine may suit it. ${howToCompile()}`
    : 'Use a binary made for it.';
}

function whyUnreadable(file: string): string | undefined {
  const code = errorOfReading(file);
  if (code === 'EACCES')
    return `This user may not read ${file}. Give it read access to the package's folders.`;
  if (code !== 'ERR_ACCESS_DENIED') return undefined;
  return `Node's permission model forbids reading ${file}. Add the package's folder to --allow-fs-read.`;
}

function errorOfReading(file: string): string | undefined {
  try {
    accessSync(file, constants.R_OK);
    return undefined;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code;
  }
}

/** `String()` hides the path from file tracers such as Vercel's, which would otherwise deploy the sources. */
const packageFolder = (): string => dirname(String(__dirname));

function hasSources(): boolean {
  return errorOfReading([packageFolder(), 'native', 'binding'].join('/')) === undefined;
}

/** The command uses npm, whichever package manager installed the package, because npm comes with node-gyp. */
function howToCompile(): string {
  // Under Yarn's Plug'n'Play, only a process that Yarn starts can find node-addon-api.
  const npm = process.versions.pnp ? 'yarn exec npm' : 'npm';
  return `To compile it, install Python and a C++20 toolchain, then run:\n\n  ${npm} --prefix "${packageFolder()}" run compile\n`;
}

function isSingleExecutable(): boolean {
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports
    return (require('node:sea') as { isSea(): boolean }).isSea();
  } catch {
    // Bun and Deno lack the module.
    return false;
  }
}
