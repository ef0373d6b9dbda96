// The codec's errors, and the paths by which they name the part of a value that is at fault.
import { CellError, type CellErrorCode } from '../runtime/errors';

/**
 * Thrown inside the encoder for a part that cannot be stored. Each enclosing level adds its step to the path as
 * the stack unwinds, so that a successful encoding spends nothing on paths.
 */
export class Refusal {
  /** Innermost first. */
  readonly steps: string[] = [];

  /** How many of the steps are inside the outermost instance that has a toJSON(), or 0 if there is none. */
  stepsInInstance = 0;

  /** `reason` completes a sentence that starts with the path. `advice` says what to store in place of the part. */
  constructor(
    readonly reason: string,
    readonly code: CellErrorCode = 'ERR_CELL_UNSHAREABLE',
    readonly advice?: string,
  ) {}

  toError(): CellError {
    const pathWithout = (innermost: number) => `value${this.steps.slice(innermost).reverse().join('')}`;
    const problem = `${pathWithout(0)} ${this.reason}`;
    if (this.advice === undefined) return new CellError(this.code, problem);
    // The part is then a detail of some library's class, such as a Decimal, which the user cannot change.
    const advice =
      this.stepsInInstance === 0
        ? this.advice
        : `${pathWithout(this.stepsInInstance)} is an instance of a class: store what its toJSON() returns, ` +
          'and make a new instance from that when you read it.';
    return new CellError(this.code, `${problem} ${advice}`);
  }
}

export function unshareable(what: string, advice: string): Refusal {
  return new Refusal(`is ${what}, which cannot cross threads.`, 'ERR_CELL_UNSHAREABLE', advice);
}

/** Adds a step to the path of a refusal. Anything else came from a getter, and passes untouched. */
export function within(thrown: unknown, step: string): unknown {
  if (thrown instanceof Refusal) thrown.steps.push(step);
  return thrown;
}

const LONGEST_KEY_SHOWN = 100;

export function propertyStep(key: string): string {
  if (key.length > LONGEST_KEY_SHOWN) return `[${JSON.stringify(`${key.slice(0, LONGEST_KEY_SHOWN)}...`)}]`;
  if (/^[A-Za-z_$][\w$]*$/.test(key)) return `.${key}`;
  return /^(0|[1-9]\d{0,14})$/.test(key) ? `[${key}]` : `[${JSON.stringify(key)}]`;
}

/** `items` alternates a Map's keys and values. */
export function mapStep(items: readonly unknown[], index: number): string {
  if (index % 2 === 0) return `.keys()[${index / 2}]`;
  const key = items[index - 1];
  if (typeof key === 'number') return `.get(${key})`;
  if (typeof key === 'string' && key.length <= LONGEST_KEY_SHOWN) return `.get(${JSON.stringify(key)})`;
  return `.values()[${(index - 1) / 2}]`;
}

export function tooLarge(): CellError {
  return new CellError(
    'ERR_CELL_LIMIT',
    'The value is over 256 MiB when encoded. Split it between cells, or keep its bytes in a SharedBytes.',
  );
}

export function tooDeep(): CellError {
  return new CellError(
    'ERR_CELL_LIMIT',
    'The value is over 1,000 levels deep. Flatten it, into an array say.',
  );
}

export function outOfMemory(size: number, cause: unknown): CellError {
  const message = `Out of memory: could not allocate ${size} bytes to copy the value. Free some, or store less.`;
  return new CellError('ERR_CELL_LIMIT', message, { cause });
}

/** The encoder writes no such bytes, so this is not a CellError that callers should handle. */
export function corrupt(): Error {
  return new Error(
    'A stored value is corrupt. This is a bug in atomic-cells, unless restore() read it from an edited file.',
  );
}

export function unknownView(name: string): CellError {
  return new CellError(
    'ERR_CELL_UNSHAREABLE',
    `The value holds a ${name}, which this version of Node lacks. Read it with the Node that saved it.`,
  );
}
