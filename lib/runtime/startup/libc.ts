// Detects whether this Linux process runs on glibc or musl. The loader cannot simply try each binary in
// turn: under a compatibility layer the wrong binary loads, and crashes later.
import { closeSync, openSync, readSync } from 'node:fs';

export function libc(): string {
  return process.env.LIBC || fromExecutable() || fromReport();
}

/** Looks for the dynamic linker's path, which an ELF executable stores near its start. */
function fromExecutable(): string | undefined {
  const start = Buffer.alloc(2048);
  try {
    const file = openSync(process.execPath, 'r');
    try {
      readSync(file, start, 0, start.length, 0);
    } finally {
      closeSync(file);
    }
  } catch {
    // Node's permission model, for example, may forbid reading the executable.
    return undefined;
  }
  const text = start.toString('latin1');
  if (text.includes('/ld-musl-')) return 'musl';
  return text.includes('/ld-linux') ? 'glibc' : undefined;
}

/** Asks Node's diagnostic report. This is the fallback: it needs no permission, but takes milliseconds. */
function fromReport(): string {
  const report = process.report as NodeJS.ProcessReport & { excludeNetwork?: boolean };
  const { excludeNetwork = false } = report;
  // Otherwise the report would look up the host name of every open socket.
  report.excludeNetwork = true;
  try {
    const { header } = report.getReport() as { header: { glibcVersionRuntime?: string } };
    return header.glibcVersionRuntime ? 'glibc' : 'musl';
  } finally {
    report.excludeNetwork = excludeNetwork;
  }
}
