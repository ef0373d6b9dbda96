// The errors of the Redis integration, and the kinds of failure that it tells apart.
import { CellError } from '../../index';

export function noAnswer(ms: number, detail = ''): CellError {
  return new CellError('ERR_CELL_TIMEOUT', `no answer within ${String(ms)} ms${detail}`);
}

export function closed(): CellError {
  return new CellError('ERR_CELL_DISPOSED', 'This RedisMap was closed. Connect a new one.');
}

/** The failure of a call that does not wait for its timeout, since an outage is known. It has a timeout's code. */
export function unreachable(cause: Error): CellError {
  return new CellError('ERR_CELL_TIMEOUT', `it cannot be reached: ${cause.message}`, { cause });
}

export function isTimeout(error: unknown): boolean {
  return error instanceof CellError && error.code === 'ERR_CELL_TIMEOUT';
}

/** Whether the server has refused a command without running it, and will run none until it is ready again. */
export function isNotReady(error: Error): boolean {
  return /^(LOADING|BUSY|MASTERDOWN) /.test(error.message);
}

/** Whether a connection failed because the server is down, as opposed to refusing these options. */
export function isOutage(error: Error): boolean {
  const { code = '', message } = error as NodeJS.ErrnoException;
  // A system error, such as ECONNREFUSED. EPROTO and the codes that start with ERR are failures of TLS.
  if (/^E(?!RR|PROTO)[A-Z_]+$/.test(code) || isTimeout(error) || isNotReady(error)) return true;
  return /^(Socket closed unexpectedly|Connection timeout|Socket timeout|ERR max number of clients)/.test(
    message,
  );
}

/** A key as an error message shows it. */
export function quote(key: string): string {
  return key.length > 500 ? `"${key.slice(0, 500)}..."` : `"${key}"`;
}
