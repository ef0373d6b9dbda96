// Times as horizontal bars on a logarithmic axis, in SVG.
import type { Row } from '../harness/rows.js';
import { amount } from './table.js';

const WIDTH = 800;
const LEFT = 300;
const RIGHT = WIDTH - 70;
const LINE = 20;

function text(x: number, y: number, content: string, attributes = ''): string {
  const plain = content.replaceAll('`', '').replaceAll('<', '&lt;').replaceAll('>', '&gt;');
  return `<text x="${x.toFixed(0)}" y="${y}" ${attributes}>${plain}</text>`;
}

export function chart(rows: readonly Row[]): string {
  const times = rows.flatMap(({ figures }) => figures.map(({ median }) => median));
  const least = Math.floor(Math.log10(Math.min(...times) / 1.5));
  const most = Math.ceil(Math.log10(Math.max(...times)));
  const xOf = (time: number): number => LEFT + ((Math.log10(time) - least) / (most - least)) * (RIGHT - LEFT);

  const bars: string[] = [];
  let y = 10;
  for (const { work, figures } of rows) {
    bars.push(text(10, (y += LINE), work, 'font-weight="bold"'));
    for (const figure of figures.toSorted((a, b) => a.median - b.median)) {
      const end = xOf(figure.median);
      const fill = figure === figures[0] ? '#0b6bcb' : '#aab2bd';
      bars.push(
        text(LEFT - 8, (y += LINE), figure.name, 'text-anchor="end"'),
        `<rect x="${LEFT}" y="${y - 12}" width="${(end - LEFT).toFixed(0)}" height="15" fill="${fill}"/>`,
        text(end + 6, y, amount(figure.median, 'ns')),
      );
    }
    y += LINE / 2;
  }

  const axis: string[] = [];
  for (let power = least; power <= most; power++) {
    const x = xOf(10 ** power);
    axis.push(
      `<path d="M${x.toFixed(0)} 36V${y}" stroke="#e6e8eb"/>`,
      text(x, y + 16, amount(10 ** power, 'ns'), 'text-anchor="middle"'),
    );
  }
  const caption = 'Time for one operation, on a logarithmic scale. Shorter is faster.';
  const height = y + 50;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" font-family="sans-serif" font-size="13">`,
    `<rect width="${WIDTH}" height="${height}" fill="#fff"/>`,
    ...axis,
    ...bars,
    text((LEFT + RIGHT) / 2, y + 38, caption, 'text-anchor="middle" fill="#555"'),
    '</svg>\n',
  ].join('\n');
}
