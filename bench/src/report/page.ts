// Puts the figures of a whole run into docs/.
import { readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus, type } from 'node:os';
import type { Row } from '../harness/rows.js';
import { chart } from './chart.js';
import { HEADING, lines } from './table.js';

const DOCS = new URL('../../../docs/', import.meta.url);
const FIGURES = /(?<=<!-- figures -->\n)[^]*(?=<!-- \/figures -->)/;
const CHARTED = /^(`get\(\)`, unchanged 1 KB|`Mutex<number>`: |`lockAsync`|`store` then `get`, 1 KB)/;

export function machine(): string {
  const processor = `${cpus()[0].model.trim()}, ${availableParallelism()} cores`;
  return `Measured on Node ${process.versions.node}, ${type()} ${process.arch}, ${processor}.`;
}

export function writePage(sections: ReadonlyMap<string, readonly Row[]>): void {
  const tables = [...sections].map(([title, rows]) =>
    [`### ${title}\n`, ...HEADING, ...rows.flatMap(lines)].join('\n'),
  );
  const page = new URL('performance.md', DOCS);
  const figures = `\n${[machine(), ...tables].join('\n\n')}\n\n`;
  writeFileSync(
    page,
    readFileSync(page, 'utf8').replace(FIGURES, () => figures),
  );
  const charted = [...sections.values()].flat().filter(({ work }) => CHARTED.test(work));
  writeFileSync(new URL('performance.svg', DOCS), chart(charted));
}
