// The `path` argument of save() and restore(), and the file system's errors about it.
import { resolve } from 'node:path';
import { invalidArgument } from '../../runtime/arguments';

/** The path is made absolute at once, since the working folder may change during the call. */
export function absolutePath(path: string | URL): string {
  let text: unknown = path;
  if ((path as Partial<URL> | null | undefined)?.protocol === 'file:') {
    // Loaded here, so that a program which never saves does not wait for it.
    // eslint-disable-next-line @typescript-eslint/no-require-imports
    text = (require('node:url') as typeof import('node:url')).fileURLToPath(path);
  }
  if (typeof text !== 'string' || text === '' || text.includes('\0')) {
    throw invalidArgument('path', "a file's path, or a file: URL", path);
  }
  return resolve(text);
}

export function hasCode(error: unknown, ...codes: string[]): boolean {
  return codes.includes((error as NodeJS.ErrnoException | undefined)?.code ?? '');
}

/** Makes an error of the file system name the caller's path. Node gives none for a failed read or write. */
export function withPath(error: unknown, path: string): unknown {
  const failure = error as NodeJS.ErrnoException | undefined;
  if (failure?.syscall === undefined) return error;
  if (!failure.message.includes(path)) failure.message += ` '${path}'`;
  failure.path = path;
  return failure;
}
