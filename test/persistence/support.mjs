// Helpers for the tests of save() and restore(), with a second writer of the format, from docs/file-format.md.
import { readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { restore, save } from 'atomic-cells';
import { onTestFinished, vi } from 'vitest';
import { scratch } from '../examples/support.mjs';

export const newFile = () => path.join(scratch(), 'state');

/** Saves `from`, and restores that file into `to`. Gives the restore's report. */
export async function carry(from, to, between = () => {}) {
  const file = newFile();
  await save(file, from);
  between();
  return restore(file, to);
}

/** Stops this thread's date for one test, at `date`. */
export function setDate(date) {
  vi.useFakeTimers({ toFake: ['Date'], now: date });
  onTestFinished(() => vi.useRealTimers());
}

/** The messages of this test's warnings that have `code`. They are not printed. */
export function collectWarnings(code) {
  const messages = [];
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation((message, options) => {
    if (options?.code === code) messages.push(message);
  });
  onTestFinished(() => spy.mockRestore());
  return messages;
}

/** Format 1, as it was first written. */
export function formatOne() {
  const text = readFileSync(new URL('format-1.txt', import.meta.url), 'latin1');
  return Buffer.from(text.replace(/^#.*/gm, ''), 'base64');
}

const CRC_TABLE = Int32Array.from({ length: 256 }, (_, remainder) => {
  for (let bit = 0; bit < 8; bit++) remainder = (remainder >>> 1) ^ (remainder & 1 ? 0xedb88320 : 0);
  return remainder;
});

export function crc32(bytes) {
  let state = -1;
  for (let at = 0; at < bytes.length; at++) state = CRC_TABLE[(state ^ bytes[at]) & 0xff] ^ (state >>> 8);
  return ~state >>> 0;
}

/** Makes the last four bytes the checksum of the rest. */
export function repaired(bytes) {
  if (bytes.length >= 4) bytes.writeUInt32LE(crc32(bytes.subarray(0, -4)), bytes.length - 4);
  return bytes;
}

export const f64 = (number) => [...new Uint8Array(Float64Array.of(number).buffer)];
export const i32 = (number) => [...new Uint8Array(Int32Array.of(number).buffer)];
export const uint = (number) =>
  number < 128 ? [number] : [(number % 128) + 128, ...uint(Math.floor(number / 128))];
export const sized = (bytes) => [...uint(bytes.length), ...bytes];

const cell = (kind, label) => [2, kind, ...sized(Buffer.from(label, 'utf16le'))];

export const record = {
  map: (label, ttl = Infinity) => [...cell(0, label), ...f64(ttl)],
  channel: (label) => cell(1, label),
  atomicArc: (label) => cell(2, label),
  atomicNumber: (label) => cell(3, label),
  date: (date) => [3, ...f64(date)],
  undefined: [16],
  number: (number) => [17, ...f64(number)],
  /** The encoding of `true`. */
  encoded: (links = 0) => [18, ...uint(links), ...sized([6, 0, 0, 0, 0, 3])],
  attachment: (type, bytes) => [19, type, ...sized(bytes)],
  sharedBytes: (bytes) => [20, ...sized(bytes)],
  define: [21],
  reference: (number) => [22, ...uint(number)],
  content: [32],
  entry: (type, key) => [33, type, ...sized(key)],
  timedEntry: (key, age, left) => [34, 1, ...sized(Buffer.from(key)), ...f64(age), ...f64(left)],
  job: (state, ...delay) => [35, state, ...i32(0), ...i32(0), ...delay.flatMap(f64)],
};

export const fileOf = (...records) =>
  repaired(
    Buffer.from([...Buffer.from('\x89CELLS\r\n', 'latin1'), ...i32(1), ...records.flat(), 1, ...i32(0)]),
  );

export function written(bytes, file = newFile()) {
  writeFileSync(file, bytes);
  return file;
}
