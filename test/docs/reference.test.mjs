import { readFileSync } from 'node:fs';
import * as cells from 'atomic-cells';
import { beforeAll, expect, test } from 'vitest';
import { publicExports, referencePage, referencePath } from '../../scripts/support/reference.mjs';
import { compile, expectOutput, writeFiles } from './samples.mjs';

const exported = publicExports();
const names = exported.map(({ name, isValue }) => (isValue ? name : `type ${name}`));
const samples = exported.map(({ name, example }) => ({
  file: `${name}.mts`,
  code: `import { ${names.join(', ')} } from 'atomic-cells';\n${example}\n`,
}));

let folder;
let typeErrors;

beforeAll(() => {
  folder = writeFiles('reference', samples);
  typeErrors = compile(folder, samples);
});

test('every export has an example', () => {
  expect(names).toEqual(expect.arrayContaining(Object.keys(cells)));
  expect(exported.filter(({ example }) => !example).map(({ name }) => name)).toEqual([]);
});

test('the examples have no type errors', () => expect(typeErrors).toEqual([]));

test.each(samples)('the example in $file prints what its comments say', (sample) =>
  expectOutput(folder, sample),
);

test('every class that extends Handle has the open() that the page states once for all', () => {
  const handles = Object.values(cells).filter((each) => each.prototype instanceof cells.Handle);
  expect(handles).toContain(cells.AtomicMap);
  expect(handles.filter((each) => typeof each.open !== 'function')).toEqual([]);
});

test('docs/api.md is what `npm run docs` writes', async () => {
  expect(readFileSync(referencePath, 'utf8')).toBe(await referencePage());
});
