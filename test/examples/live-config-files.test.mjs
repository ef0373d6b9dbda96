import { writeFileSync } from 'node:fs';
import path from 'node:path';
import { describe, expect, test } from 'vitest';
import { compiled, require, scratch } from './support.mjs';

const { readJson } = require(compiled('live-config/read-json'));

function read(content) {
  const file = path.join(scratch(), 'config.json');
  writeFileSync(file, content);
  return readJson(file).value;
}

const encoders = {
  'UTF-8': (text) => Buffer.from(text),
  'UTF-16LE': (text) => Buffer.from(text, 'utf16le'),
  'UTF-16BE': (text) => Buffer.from(text, 'utf16le').swap16(),
};

describe.each(Object.entries(encoders))('%s', (_name, encode) => {
  test.each([
    ['with', '\ufeff'],
    ['without', ''],
  ])('loads %s a byte-order mark', (_with, mark) => {
    for (const value of [{ größe: ['日本語', '🦀', '\ufffd'] }, [], 7, null, false, '一', '']) {
      expect(read(encode(mark + JSON.stringify(value)))).toEqual(value);
    }
    expect(read(encode(`${mark}\r\n{\r\n\t"a": 1\r\n}\r\n`))).toEqual({ a: 1 });
  });

  test('a syntax error has the same line and column', () => {
    expect(() => read(encode('\ufeff{\r\n  "é": yes\r\n}'))).toThrow('line 2, column 8: invalid JSON');
  });

  test('a file with only a byte-order mark is empty', () => {
    expect(() => read(encode('\ufeff'))).toThrow('config.json is empty.');
  });
});

test.each([
  ['{\n  "a": 1,\n}', 'line 3, column 1: invalid JSON: a trailing comma is not allowed (found })'],
  ['{\n  "a": 1\n  "b": 2\n}', 'line 3, column 3: invalid JSON: expected a comma (found "b")'],
  ['{\n  // note\n  "a": 1\n}', 'line 2, column 3: invalid JSON: comments are not allowed'],
  ["{'a': 1}", "line 1, column 2: invalid JSON: unexpected text (found 'a')"],
  ['{"a": [1, 2', 'line 1, column 12: invalid JSON: expected ] (found the end of the file)'],
  ['{"a": "b\n}', 'line 1, column 7: invalid JSON: a string is not closed on its line'],
  ['{"path": "C:\\data"}', 'line 1, column 10: invalid JSON: a backslash in a string must be doubled'],
  ['{"a":\u00a01}', 'line 1, column 6: invalid JSON: unexpected text (found <U+00A0>1)'],
  ['{}\n{}', 'line 2, column 1: invalid JSON: expected the end of the file'],
  ['', 'is empty.'],
  [' \n', 'is empty.'],
])('%j gets its cause and place', (text, message) => {
  expect(() => read(text)).toThrow(message);
});

test('broken JSON too deep to locate still gets a message', () => {
  expect(() => read('['.repeat(200_000))).toThrow('config.json is not valid JSON: ');
});

test.each([
  [
    'Latin-1',
    Buffer.from('{\n "a": "café"\n}', 'latin1'),
    'line 2, column 11: these bytes are not valid UTF-8',
  ],
  ['cut-off UTF-8', Buffer.from('"é日').subarray(0, -1), 'line 1, column 3: these bytes are not valid UTF-8'],
  [
    'cut-off UTF-16',
    encoders['UTF-16LE']('[1]').subarray(0, -1),
    'column 3: these bytes are not valid UTF-16LE',
  ],
  ['UTF-32LE', Buffer.from('fffe000031000000', 'hex'), 'is in UTF-32. Save it as UTF-8 or UTF-16.'],
  ['UTF-32BE', Buffer.from('00000031', 'hex'), 'is in UTF-32.'],
])('%s is refused, not guessed at', (_name, bytes, message) => {
  expect(() => read(bytes)).toThrow(message);
});

test('a directory and a missing file each get their cause', () => {
  const folder = scratch();
  expect(() => readJson(folder)).toThrow(`Cannot read ${folder}: it is a directory.`);
  expect(() => readJson(path.join(folder, 'no.json'))).toThrow('no.json: no such file or directory.');
});
