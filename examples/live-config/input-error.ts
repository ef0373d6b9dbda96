// Faults in what the user gave, which are shown as a message with no stack.
import { CellError } from 'atomic-cells';

export class InputError extends Error {}

/** The message for a fault in the user's input. Any other error is a bug, and is thrown again. */
export function explain(error: unknown, file = 'The config'): string {
  if (error instanceof InputError) return error.message;
  if (error instanceof CellError && error.code === 'ERR_CELL_LIMIT') {
    return `${file} does not fit in a cell. ${error.message}`;
  }
  const { syscall, code, port } = error as NodeJS.ErrnoException & { port?: number };
  if (syscall !== 'listen') throw error;
  const cause = code === 'EADDRINUSE' ? 'it is in use' : code;
  return `Cannot listen on port ${port}: ${cause}. Choose another with --port.`;
}
