// Puts stored runs into the pages, without targets, and with each Node beside the other.
import type { Figure, Row } from '../harness/rows.js';
import { type Headline, HEADLINES } from './headlines.js';
import { majorOf, type Run } from './store.js';
import { SECTIONS } from './suites.js';
import { amount, ratio } from './table.js';

/** The runs of each Node, with the newest Node last. That one has every peer. */
export type Results = readonly (readonly Run[])[];

/** A page or a row is not as the report expects. */
export class ReportError extends Error {}

/** This peer stands for a target, and is not a measurement. */
const BUDGET = 'budget';

const line = (cells: readonly string[]): string => `| ${cells.join(' | ')} |`;
const distinct = (items: readonly string[]): string => [...new Set(items)].join(' and ');
const nodeOf = (runs: readonly Run[]): string => majorOf(runs[0].version);

const rowIn = (runs: readonly Run[], work: string): Row | undefined =>
  runs.flatMap(({ rows }) => rows).find((row) => row.work === work);

const peerIn = (row: Row | undefined, peer: string | undefined): Figure | undefined =>
  row?.figures.slice(1).find(({ name }) => name === peer);

const costOf = (row: Row | undefined): string =>
  row === undefined ? '' : amount(row.figures[0].median, row.unit);

function ratioOf(row: Row | undefined, peer: string | undefined): string {
  const figure = peerIn(row, peer);
  return figure === undefined ? '' : ratio(figure.ratio);
}

function table(results: Results, lines: readonly string[]): string {
  const nodes = results.map(nodeOf);
  return [
    line([
      'Work',
      ...nodes.map((node) => `Node ${node}`),
      'Beside',
      ...nodes.map((node) => `Ratio, ${node}`),
    ]),
    line(['---', ...nodes.map(() => '--:'), '---', ...nodes.map(() => '--:')]),
    ...lines,
  ].join('\n');
}

function headlineRow(runs: readonly Run[], { work, peer }: Headline): Row {
  const row = rowIn(runs, work);
  if (row !== undefined && (peer === undefined || peerIn(row, peer) !== undefined)) return row;
  throw new ReportError(
    `Node ${nodeOf(runs)} has no row "${work}"${peer === undefined ? '' : ` beside "${peer}"`}. ` +
      'Run its suite again, or correct bench/src/report/headlines.ts.',
  );
}

function headlineTable(results: Results, headlines: readonly Headline[]): string {
  const lines = headlines.map((headline) => {
    const rows = results.map((runs) => headlineRow(runs, headline));
    const ratios = rows.map((row) => ratioOf(row, headline.peer));
    return line([headline.label, ...rows.map(costOf), headline.peerLabel, ...ratios]);
  });
  return table(results, lines);
}

/** The lines of a row, less any figure that is a headline. */
function remainingLines(results: Results, { work, figures }: Row): string[] {
  const rows = results.map((runs) => rowIn(runs, work));
  const headlines = Object.values(HEADLINES)
    .flat()
    .filter((headline) => headline.work === work);
  const peers = figures
    .slice(1)
    .map(({ name }) => name)
    .filter((name) => name !== BUDGET && !headlines.some(({ peer }) => peer === name));
  const start = [work, ...rows.map((row) => (headlines.length > 0 ? '†' : costOf(row)))];
  if (peers.length === 0) return headlines.length > 0 ? [] : [line([...start, '', ...rows.map(() => '')])];
  return peers.map((peer, index) =>
    line([...start.map((cell) => (index === 0 ? cell : '')), peer, ...rows.map((row) => ratioOf(row, peer))]),
  );
}

function remainingTables(results: Results): string {
  const newest = results[results.length - 1];
  const sections = Object.entries(SECTIONS).flatMap(([title, suites]) => {
    const rows = newest.filter(({ suite }) => suites.includes(suite)).flatMap((run) => run.rows);
    const lines = rows.flatMap((row) => remainingLines(results, row));
    return lines.length === 0 ? [] : `## ${title}\n\n${table(results, lines)}`;
  });
  return sections.join('\n\n');
}

/** Our time over a peer's, in words. */
function verdict(timeRatio: number): string {
  const times = Number(Math.max(timeRatio, 1 / timeRatio).toPrecision(2));
  if (times === 1) return 'About as fast';
  return timeRatio < 1 ? `${times} × as fast` : `**${times} × slower**`;
}

function readmeTable(runs: readonly Run[]): string {
  const lines = Object.values(HEADLINES)
    .flat()
    .flatMap((headline) => {
      const peer = peerIn(headlineRow(runs, headline), headline.peer);
      if (headline.readme === undefined || peer === undefined) return [];
      return line([headline.readme, headline.peerLabel, verdict(peer.ratio)]);
    });
  const heading = line(['The work', 'Compared with', `On Node ${nodeOf(runs)}, atomic-cells is`]);
  return [heading, line(['---', '---', '---']), ...lines].join('\n');
}

/**
 * The new text of each page, by its path in the checkout. A part named `name` replaces what is between
 * `<!--name-->` and `<!--/name-->`, and the rest of the page stays. Throws if a headline or a comment is missing.
 */
export function renderPages(results: Results, read: (page: string) => string): Map<string, string> {
  const runs = results.flat();
  const setting = `Measured on ${distinct(runs.map(({ machine }) => machine))}, with Node ${distinct(runs.map(({ version }) => version))}.`;
  const tables = Object.entries(HEADLINES).map(
    ([name, headlines]) => [name, headlineTable(results, headlines)] as const,
  );
  const pages: Record<string, Record<string, string>> = {
    'docs/performance.md': { setting, ...Object.fromEntries(tables) },
    'bench/results.md': { setting, tables: remainingTables(results) },
    'README.md': { speed: readmeTable(results[results.length - 1]) },
  };
  const filled = Object.entries(pages).map(([page, parts]): [string, string] => {
    let text = read(page);
    for (const [name, part] of Object.entries(parts)) {
      const place = new RegExp(`(?<=<!--${name}-->)[^]*(?=<!--/${name}-->)`);
      if (!place.test(text)) throw new ReportError(`${page} lacks <!--${name}--> or <!--/${name}-->.`);
      text = text.replace(place, () => `\n\n${part}\n\n`);
    }
    return [page, text];
  });
  return new Map(filled);
}
