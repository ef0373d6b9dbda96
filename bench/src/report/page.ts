// Puts the figures of a run into docs/, for users: without targets, and with each Node beside the other.
import { readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus, type } from 'node:os';
import type { Row } from '../harness/rows.js';
import { chart } from './chart.js';
import { amount, ratio } from './table.js';

/** What one Node measured. */
export interface Results {
  readonly version: string;
  readonly sections: ReadonlyMap<string, readonly Row[]>;
}

const DOCS = new URL('../../../docs/', import.meta.url);
const FIGURES = /(?<=<!-- figures -->\n)[^]*(?=<!-- \/figures -->)/;
const CHARTED =
  /^(`get\(\)`, unchanged 1 KB|`get` a number, 10,000|`add`, 10,000|`Mutex<number>`: |`withLockAsync`)/;
const CHARTED_SECTIONS = ['Reading', 'Locking', 'AtomicMap'];
/** These guard the design, and tell users nothing. */
const INTERNAL = new Set(['Scale', 'The C++ core', 'budget']);

export function machine(): string {
  return `Measured on ${type()} ${process.arch}, ${cpus()[0].model.trim()}, ${availableParallelism()} cores`;
}

const line = (cells: readonly string[]): string => `| ${cells.join(' | ')} |`;

/** One row, as each Node measured it. The last Node has every peer. */
function linesOf(rows: readonly Row[]): string[] {
  const [{ work, unit }] = rows;
  const start = [work, ...rows.map(({ figures }) => amount(figures[0].median, unit))];
  const peers = rows[rows.length - 1].figures.slice(1).filter(({ name }) => !INTERNAL.has(name));
  if (peers.length === 0) return [line([...start, '', ...rows.map(() => '')])];
  return peers.map(({ name }, index) => {
    const ratios = rows.map(({ figures }) => figures.slice(1).find((figure) => figure.name === name)?.ratio);
    const shown = ratios.map((each) => (each === undefined ? '' : ratio(each)));
    return line([...start.map((cell) => (index === 0 ? cell : '')), name, ...shown]);
  });
}

/** The page's tables by title, and the line before them that says where they were measured. */
function sectionsOf(figures: string): { setting: string; tables: Map<string, string> } {
  const [setting, ...parts] = figures.split(/^### /m).map((part) => part.trim());
  return { setting, tables: new Map(parts.map((part) => [part.split('\n')[0], `### ${part}`])) };
}

/** `titles` are those of all sections, in order. One that was not measured keeps its table. */
export function writePage(results: readonly Results[], titles: readonly string[]): void {
  const nodes = results.map(({ version }) => version.split('.')[0]);
  const heading = [
    line([
      'Work',
      ...nodes.map((node) => `Node ${node}`),
      'Beside',
      ...nodes.map((node) => `Ratio, ${node}`),
    ]),
    line(['---', ...nodes.map(() => '--:'), '---', ...nodes.map(() => '--:')]),
  ];
  const newest = results[results.length - 1].sections;
  const page = new URL('performance.md', DOCS);
  const text = readFileSync(page, 'utf8');
  const old = sectionsOf(FIGURES.exec(text)?.[0] ?? '');
  const shown = titles.filter((title) => !INTERNAL.has(title));
  const isWhole = shown.every((title) => newest.has(title));
  const setting = `${machine()}, with Node ${results.map(({ version }) => version).join(' and ')}.`;
  const ownSetting = isWhole || setting === old.setting ? [] : [`${setting}\n`];
  const tables = shown.flatMap((title) => {
    const across = newest
      .get(title)
      ?.map((_, index) => results.flatMap(({ sections }) => sections.get(title)?.[index] ?? []));
    if (across === undefined) return old.tables.get(title) ?? [];
    return [`### ${title}\n`, ...ownSetting, ...heading, ...across.flatMap(linesOf)].join('\n');
  });
  const figures = `\n${[isWhole ? setting : old.setting, ...tables].join('\n\n')}\n\n`;
  writeFileSync(
    page,
    text.replace(FIGURES, () => figures),
  );
  if (!CHARTED_SECTIONS.every((title) => newest.has(title))) return;
  const charted = [...newest.values()].flat().filter(({ work }) => CHARTED.test(work));
  writeFileSync(new URL('performance.svg', DOCS), chart(charted));
}
