// Replaces a file whole: writes a temporary file beside it, flushes that, renames it, and flushes the folder.
//
// Each save has a temporary file of its own, named `FILE.PID-TOKEN.tmp`, so saves from several threads or
// processes need no lock, and the last to finish wins. A save first removes the temporary files of dead saves.
import { promises as fs } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { CellError } from '../../runtime/errors';
import { isTokenInUse } from './operations';
import { hasCode } from './paths';

/** Another process's temporary file is dead after this long without a write. Its ID may have been reused. */
const LONGEST_SILENCE_MS = 10 * 60_000;
const MAX_SYMBOLIC_LINKS = 40;
const OWNER_ONLY = 0o600;
/** At up to four bytes each, this many characters leave room for `.PID-TOKEN.tmp` in a name of 255 bytes. */
const LONGEST_STEM = 56;

function ignore(): undefined {
  return undefined;
}

/** The file that `path` leads to, which need not exist. A rename would replace a symbolic link itself. */
async function followLinks(path: string): Promise<string> {
  for (let count = 0; count < MAX_SYMBOLIC_LINKS; count++) {
    const stats = await fs.lstat(path).catch(ignore);
    if (stats === undefined || stats.isFile() || stats.isDirectory()) return path;
    if (!stats.isSymbolicLink()) {
      throw new CellError(
        'ERR_CELL_INVALID_ARGUMENT',
        `${path} is a device, a pipe or a socket, not a file.`,
      );
    }
    path = resolve(await fs.realpath(dirname(path)), await fs.readlink(path));
  }
  return fs.realpath(path);
}

/** How the names of `target`'s temporary files begin. A long name is cut short. */
function temporaryPrefix(target: string): string {
  return `${Array.from(basename(target)).slice(0, LONGEST_STEM).join('')}.`;
}

function isRunning(pid: number): boolean {
  try {
    // Signal 0 only asks whether the process exists.
    return process.kill(pid, 0);
  } catch (error) {
    return hasCode(error, 'EPERM');
  }
}

async function isBeingWritten(temporary: string, pid: number, token: number): Promise<boolean> {
  if (pid === process.pid) return isTokenInUse(token);
  return isRunning(pid) && Date.now() - (await fs.stat(temporary)).mtimeMs < LONGEST_SILENCE_MS;
}

/** A file that cannot be removed is no reason to lose the state, so this ignores failures. */
async function removeDeadTemporaries(target: string): Promise<void> {
  const [folder, prefix] = [dirname(target), temporaryPrefix(target)];
  for (const name of (await fs.readdir(folder).catch(ignore)) ?? []) {
    const match =
      name.startsWith(prefix) && /^([1-9]\d*)-([\da-f]{12})\.tmp$/.exec(name.slice(prefix.length));
    if (!match) continue;
    const temporary = join(folder, name);
    const isLive = await isBeingWritten(temporary, Number(match[1]), parseInt(match[2], 16)).catch(ignore);
    if (!isLive) await fs.unlink(temporary).catch(ignore);
  }
}

/** Windows refuses to replace a file for as long as a reader, such as a virus scanner, has it open. */
async function rename(from: string, to: string): Promise<void> {
  for (let wait = 10; ; wait *= 2) {
    try {
      return await fs.rename(from, to);
    } catch (error) {
      if (process.platform !== 'win32' || wait > 1000 || !hasCode(error, 'EPERM', 'EBUSY')) throw error;
    }
    await new Promise((resume) => setTimeout(resume, wait));
  }
}

/** Puts a rename on disk. Windows and some file systems cannot, nor can a user who may not list the folder. */
async function flushFolder(folder: string): Promise<void> {
  try {
    const handle = await fs.open(folder, 'r');
    await handle.sync().finally(() => handle.close());
  } catch (error) {
    if (!hasCode(error, 'EACCES', 'EBADF', 'EINVAL', 'EISDIR', 'ENOSYS', 'ENOTSUP', 'EPERM')) throw error;
  }
}

/** One try at writing the file. `token` names its temporary file, and must be in use until the save has ended. */
export interface Attempt {
  readonly token: number;
  write(handle: FileHandle): Promise<void>;
}

async function writeAndRename(target: string, { token, write }: Attempt): Promise<void> {
  const suffix = `${String(process.pid)}-${token.toString(16).padStart(12, '0')}.tmp`;
  const temporary = join(dirname(target), temporaryPrefix(target) + suffix);
  const handle = await fs.open(temporary, 'wx', OWNER_ONLY);
  try {
    await write(handle);
    await handle.sync();
    await handle.close();
    await rename(temporary, target);
  } catch (error) {
    await handle.close().catch(ignore);
    await fs.unlink(temporary).catch(ignore);
    throw error;
  }
}

export async function replaceFile(path: string, startAttempt: () => Attempt): Promise<void> {
  const target = await followLinks(path);
  await removeDeadTemporaries(target);
  try {
    await writeAndRename(target, startAttempt());
  } catch (error) {
    // A process in another container cannot see that this one runs, so it may have removed the temporary file.
    if (!hasCode(error, 'ENOENT') || (error as NodeJS.ErrnoException).syscall !== 'rename') throw error;
    await writeAndRename(target, startAttempt());
  }
  await flushFolder(dirname(target));
}
