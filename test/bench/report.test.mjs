// The benchmarks' report, rendered from made-up rows into the real pages. Nothing is measured or written there.
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { HEADLINES } from '../../bench/src/report/headlines.ts';
import { renderPages } from '../../bench/src/report/pages.ts';
import { Store } from '../../bench/src/report/store.ts';

const read = (page) => readFileSync(new URL(`../../${page}`, import.meta.url), 'utf8');
const headlines = Object.values(HEADLINES).flat();

/** `peers` gives the ratio beside each peer. */
const rowOf = (work, median, peers, unit = 'ns') => ({
  work,
  unit,
  figures: [
    { name: 'atomic-cells', median, ratio: 1 },
    ...Object.entries(peers).map(([name, ratio]) => ({ name, median: median / ratio, ratio })),
  ],
});
const headlineRows = (ratio = 0.5) =>
  headlines.map(({ work, peer }) => rowOf(work, 123, { ...(peer && { [peer]: ratio }), 'a floor': 7.77 }));
const runOf = (version, rows) => ({ suite: 'reads', version, machine: 'a machine', rows });
const render = (on20, on24 = on20, reader = read) =>
  renderPages([[runOf('20.1.0', on20)], [runOf('24.2.0', on24)]], reader);

test('a figure stands on one page only', () => {
  const pages = render([...headlineRows(), rowOf('Another row', 4560, { 'a peer': 0.02 })]);
  const [docs, rest] = [pages.get('docs/performance.md'), pages.get('bench/results.md')];
  expect(docs.match(/\| 123 ns \| 123 ns \|/g)).toHaveLength(headlines.length);
  expect(docs).not.toMatch(/7\.77|Another row/);
  expect(rest).not.toMatch(/123 ns|0\.50/);
  expect(rest.match(/\| † \| † \| a floor \| 7\.77 \| 7\.77 \|/g)).toHaveLength(headlines.length);
  expect(rest).toContain('| Another row | 4.56 µs | 4.56 µs | a peer | 1/50 | 1/50 |');
});

test('the performance page has at most 1,300 words', () => {
  expect(render(headlineRows()).get('docs/performance.md').match(/\S+/g).length).toBeLessThanOrEqual(1300);
});

test.each([
  [0.4, '2.5 × as fast'],
  [1.02, 'About as fast'],
  [1.52, '**1.5 × slower**'],
])('the README gives a ratio of %d on the newest Node as "%s"', (ratio, words) => {
  const readme = render(headlineRows(9), headlineRows(ratio)).get('README.md');
  expect(readme.split(`| ${words} |`)).toHaveLength(headlines.filter((each) => each.readme).length + 1);
  expect(readme.split('<!--speed-->')[0]).toBe(read('README.md').split('<!--speed-->')[0]);
});

test('a headline whose row or peer is missing on one Node is refused', () => {
  const [first, ...others] = headlineRows();
  const message = `Node 20 has no row "${first.work}"`;
  expect(() => render(others, headlineRows())).toThrow(message);
  expect(() => render([rowOf(first.work, 1, {}), ...others], headlineRows())).toThrow(message);
});

test('a page that lacks the place for a table is refused', () => {
  const damaged = (page) => read(page).replace('<!--/speed-->', '');
  expect(() => render(headlineRows(), headlineRows(), damaged)).toThrow(/README.md lacks/);
});

test('stored rows come back for their Node, even with no growth of memory on either side', () => {
  const store = new Store(mkdtempSync(path.join(tmpdir(), 'bench-rows-')));
  onTestFinished(() => rmSync(store.folder, { recursive: true }));
  store.save(runOf('20.1.0', [...headlineRows(), rowOf('Growth', 0, { 'a peer': NaN }, 'bytes')]));
  expect(store.missing(['reads', 'locks'], ['20.9.0'])).toEqual(['locks']);
  expect(store.missing(['reads'], ['20.1.0', '24.2.0'])).toEqual(['reads']);
  const page = render(store.load('reads', '20.9.0').rows).get('bench/results.md');
  expect(page).toContain('| Growth | none | none | a peer |  |  |');
});
