// What the tests of the collector share.
import { readFileSync } from 'node:fs';
import { once } from 'node:events';
import { createServer } from 'node:net';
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

export async function freePort() {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  return port;
}
