// Rows as a Markdown table.
import type { Figure, Row, Unit } from '../harness/rows.js';

const PREFIXES: Record<Unit, readonly string[]> = {
  ns: ['ns', 'µs', 'ms', 's'],
  bytes: ['B', 'KB', 'MB', 'GB'],
  percent: ['%'],
  count: ['', 'thousand', 'million', 'billion'],
};

function digits(number: number): string {
  return String(Number(number.toPrecision(3)));
}

export function amount(value: number, unit: Unit): string {
  // Such a figure is a growth of memory, and none was seen.
  if (unit === 'bytes' && value === 0) return 'none';
  const power = Math.min(Math.max(Math.floor(Math.log10(Math.abs(value)) / 3), 0), 3);
  return `${digits(value / 1000 ** power)} ${PREFIXES[unit][power]}`.trim();
}

function cost({ median, spread }: Figure, unit: Unit): string {
  return amount(median, unit) + (spread === 0 ? '' : ` ±${Math.ceil(spread * 100)}%`);
}

/** Empty if the peer's cost was 0. JSON has made such a ratio null. */
export function ratio(value: number): string {
  if (!Number.isFinite(value)) return '';
  return value > 0 && value <= 0.1 ? `1/${digits(1 / value)}` : value.toFixed(2);
}

export function misses({ figures }: Row): Figure[] {
  return figures.filter((figure) => figure.ratio > (figure.limit ?? Infinity));
}

export const HEADING = ['| Work | Ours | Beside | Its cost | Ratio | Target |', '|---|--:|---|--:|--:|---|'];

export function lines(row: Row): string[] {
  const [ours, ...others] = row.figures;
  const start = `| ${row.work} | ${cost(ours, row.unit)} |`;
  if (others.length === 0) return [`${start} | | | |`];
  return others.map((other, index) => {
    const verdict = misses(row).includes(other) ? ', **missed**' : '';
    const target = other.limit === undefined ? '' : `≤ ${ratio(other.limit)}${verdict}`;
    const cells = [other.name, cost(other, row.unit), ratio(other.ratio), target];
    return `${index === 0 ? start : '| | |'} ${cells.join(' | ')} |`;
  });
}
