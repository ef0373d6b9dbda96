// Planted bugs replace exact source text, and running them all is too slow for CI. These tests compile nothing.
import { expect, test } from 'vitest';
import { bugs } from '../../scripts/native/bugs.mjs';
import { plantedSource } from '../../scripts/native/plant.mjs';

test('every planted bug still applies, and names a test that exists', () => {
  const stale = bugs.flatMap((bug) => {
    try {
      plantedSource(bug);
      return [];
    } catch (error) {
      return `${bug.name}: ${error.message}`;
    }
  });
  expect(stale).toEqual([]);
});

test.each([
  ['text that is gone', { edits: [['no such text', '']] }, /has 0 of: no such text/],
  ['text that occurs twice', { edits: [['#include', '']] }, /no longer applies/],
  ['a file that has moved', { file: 'core/gone.h' }, /no file native\/core\/gone.h/],
  ['a test that was renamed', { test: ['model', 'lock', 'no such name'] }, /No test in/],
  ['a program that is gone', { test: ['model', 'gone', 'lock'] }, /no file test\/native\/model\/gone.cc/],
])('the check refuses a bug with %s', (_name, change, message) => {
  expect(() => plantedSource({ ...bugs[0], ...change })).toThrow(message);
});
