// What the tests of the collector share.
import { readFileSync } from 'node:fs';
import { root } from '../docs/samples.mjs';

export const page = readFileSync(`${root}/docs/operations.md`, 'utf8');

/** The first block of code after a heading of docs/operations.md. */
export const snippetUnder = (heading) =>
  new RegExp(`^#+ ${heading}\\n.*?^\`\`\`\\w+\\n(.*?)^\`\`\``, 'ms').exec(page)[1];

/** Names that would break out of a label's value, or fall together, if they were not escaped. */
export const ODD_NAMES = [
  '"} 1\nup{a="',
  'back\\slash\\',
  '\\n',
  '\n',
  '\r',
  '\0',
  '{{ x }}',
  '007',
  '7',
  '😀',
  '\ud800',
  '\ud801',
  '',
];
