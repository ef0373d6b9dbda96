// Reads a JSON file as editors and shells save it, or says exactly what is wrong with it.
import { readFileSync, statSync } from 'node:fs';
import { getSystemErrorMap } from 'node:util';
import { printParseErrorCode, visit } from 'jsonc-parser';
import { InputError } from './input-error';

/** `text` is the file's own, decoded. Throws an InputError that names the file. */
export function readJson(file: string): { text: string; value: unknown } {
  const text = decode(readBytes(file), file);
  if (text.trim() === '') throw new InputError(`${file} is empty. Put a JSON value in it, such as {}.`);
  try {
    return { text, value: JSON.parse(text) };
  } catch (error) {
    const fault = findFault(text);
    if (!fault) throw new InputError(`${file} is not valid JSON: ${(error as Error).message}`);
    throw new InputError(
      `${file}, ${placeAfter(text.slice(0, fault.offset))}: invalid JSON: ${fault.cause}.`,
    );
  }
}

function readBytes(file: string): Buffer {
  let cause: string;
  try {
    const stats = statSync(file);
    if (stats.isFile()) return readFileSync(file);
    cause = stats.isDirectory() ? 'it is a directory' : 'it is not a regular file';
  } catch (error) {
    const { errno = 0, message } = error as NodeJS.ErrnoException;
    cause = getSystemErrorMap().get(errno)?.[1] ?? message;
  }
  throw new InputError(`Cannot read ${file}: ${cause}.`);
}

/** JSON starts with an ASCII character, so with no byte-order mark the zero bytes tell the encoding. */
function encodingOf(bytes: Buffer): string {
  const start = bytes.toString('hex', 0, 4);
  if (/^(0000feff|fffe0000|000000(?!00)..|(?!00)..000000)/.test(start)) return 'UTF-32';
  if (/^(feff|00(?!00))/.test(start)) return 'UTF-16BE';
  return /^(fffe|(?!00)..00)/.test(start) ? 'UTF-16LE' : 'UTF-8';
}

function decode(bytes: Buffer, file: string): string {
  const encoding = encodingOf(bytes);
  if (encoding === 'UTF-32') throw new InputError(`${file} is in UTF-32. Save it as UTF-8 or UTF-16.`);
  const decodeUpTo = (end: number): string | undefined => {
    try {
      // This drops a byte-order mark. `stream` allows a prefix to end inside a character.
      const decoder = new TextDecoder(encoding, { fatal: true });
      return decoder.decode(bytes.subarray(0, end), { stream: end < bytes.length });
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'ERR_ENCODING_INVALID_ENCODED_DATA') return undefined;
      throw new InputError(`Cannot read ${file}: ${(error as Error).message}.`);
    }
  };
  const text = decodeUpTo(bytes.length);
  if (text !== undefined) return text;

  // The decoder does not say where it failed, so search for the longest prefix that it accepts.
  let [good, bad] = [0, bytes.length];
  while (bad - good > 1) {
    const middle = Math.floor((good + bad) / 2);
    if (decodeUpTo(middle) === undefined) bad = middle;
    else good = middle;
  }
  const place = placeAfter(decodeUpTo(good) ?? '');
  throw new InputError(`${file}, ${place}: these bytes are not valid ${encoding}. Save the file as UTF-8.`);
}

const CAUSES: Partial<Record<ReturnType<typeof printParseErrorCode>, string>> = {
  CloseBraceExpected: 'expected }',
  CloseBracketExpected: 'expected ]',
  ColonExpected: 'expected a colon',
  CommaExpected: 'expected a comma',
  EndOfFileExpected: 'expected the end of the file',
  InvalidCharacter: 'a tab or control character in a string must be escaped',
  InvalidCommentToken: 'comments are not allowed',
  InvalidEscapeCharacter: 'a backslash in a string must be doubled, or start an escape',
  InvalidUnicode: '\\u needs four hexadecimal digits',
  PropertyNameExpected: 'expected a name in double quotes',
  UnexpectedEndOfNumber: 'a number is incomplete',
  UnexpectedEndOfString: 'a string is not closed on its line',
  ValueExpected: 'expected a value',
};

/** The first syntax error. JSON.parse often gives no position, so a second parser looks for it. */
function findFault(text: string): { offset: number; cause: string } | undefined {
  let fault: ReturnType<typeof findFault>;
  const onError = (code: Parameters<typeof printParseErrorCode>[0], offset: number, length: number) => {
    if (fault) return;
    const token = text.slice(offset, offset + Math.min(length, 40));
    const found = token === '' ? 'the end of the file' : printable(token);
    const trailingComma = /^[\]}]$/.test(token) && text.slice(0, offset).trimEnd().endsWith(',');
    const cause = trailingComma ? 'a trailing comma is not allowed' : CAUSES[printParseErrorCode(code)];
    fault = { offset, cause: `${cause ?? 'unexpected text'} (found ${found})` };
  };
  try {
    visit(text, { onError }, { disallowComments: true });
  } catch (error) {
    // That parser recurses, so very deep nesting overflows its stack.
    if (!(error instanceof RangeError)) throw error;
  }
  return fault;
}

/** Spells out characters that do not show, such as a no-break space. */
function printable(text: string): string {
  const name = (char: string) => char.codePointAt(0)?.toString(16).toUpperCase().padStart(4, '0');
  return text.replace(/(?! )[\p{C}\p{Z}]/gu, (char) => `<U+${name(char)}>`);
}

function placeAfter(before: string): string {
  const lines = before.split(/\r\n?|\n/);
  return `line ${lines.length}, column ${(lines.at(-1)?.length ?? 0) + 1}`;
}
