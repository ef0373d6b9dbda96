/**
 * Every `code` that a CellError can carry. `docs/errors.md` gives the remedy for each.
 *
 * @example
 * const isBusy = (code: CellErrorCode) => code === 'ERR_CELL_TIMEOUT';
 */
export type CellErrorCode =
  | 'ERR_CELL_INVALID_ARGUMENT'
  | 'ERR_CELL_UNSHAREABLE'
  | 'ERR_CELL_LIMIT'
  | 'ERR_CELL_DISPOSED'
  | 'ERR_CELL_UNKNOWN_ID'
  | 'ERR_CELL_WRONG_KIND'
  | 'ERR_CELL_NOT_UNIQUE'
  | 'ERR_CELL_TIMEOUT'
  | 'ERR_CELL_REENTRANT'
  | 'ERR_CELL_CLOSED'
  | 'ERR_CELL_THREAD_ENDED'
  | 'ERR_CELL_BAD_FILE'
  | 'ERR_CELL_DANGLING_POINTER';

/**
 * The error that this package throws. Branch on `code`; the message is for people.
 *
 * @example
 * try {
 *   new Arc(() => {});
 * } catch (error) {
 *   if (error instanceof CellError) console.log(error.code); // ERR_CELL_UNSHAREABLE
 * }
 */
export class CellError extends Error {
  readonly code: CellErrorCode;

  constructor(code: CellErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }

  static {
    Object.defineProperty(this.prototype, 'name', { value: 'CellError', writable: true, configurable: true });
  }
}
