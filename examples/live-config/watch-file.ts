// Notices each save of a file. fs.watch follows one inode, so it loses a file that is replaced by rename,
// deleted and made again, or reached through a symlink that moves. Polling the path loses none of them.
import { statSync } from 'node:fs';

const INTERVAL_MS = 50;

function signatureOf(file: string): string {
  try {
    const { dev, ino, size, mtimeNs, ctimeNs } = statSync(file, { bigint: true });
    return [dev, ino, size, mtimeNs, ctimeNs].join();
  } catch (error) {
    return String(error);
  }
}

/**
 * Calls `onChange(false)` on seeing a change, which may be half of a save, and `onChange(true)` once the
 * file has then stayed the same for an interval. The start counts as a change, so that a save just before
 * it is not lost. Returns a function that stops watching.
 */
export function watchFile(file: string, onChange: (settled: boolean) => void): () => void {
  let signature: string | undefined;
  let settled = true;
  const timer = setInterval(() => {
    const current = signatureOf(file);
    if (current === signature && settled) return;
    settled = current === signature;
    signature = current;
    onChange(settled);
  }, INTERVAL_MS);
  return () => clearInterval(timer);
}
