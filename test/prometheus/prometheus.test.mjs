// The collector's output and the manual's alerts, under the `promtool` and the `prometheus` on the PATH.
import { writeFileSync } from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { AtomicNumber } from 'atomic-cells';
import { collectCellMetrics } from 'atomic-cells/prom-client';
import { Registry } from 'prom-client';
import { beforeAll, expect, test } from 'vitest';
import { findProgram } from '../../scripts/support/programs.mjs';
import { launch, scratch, start } from '../examples/support.mjs';
import { ODD_NAMES, snippetUnder } from '../metrics/support.mjs';
import { freePort } from '../support/ports.mjs';
import { kinds } from '../support/kinds.mjs';

beforeAll(() => {
  if (['promtool', 'prometheus'].every(findProgram)) return;
  throw new Error(
    'These tests need promtool and prometheus on the PATH. On Debian: apt-get install prometheus',
  );
});

/** A folder with these files. JSON is also YAML. */
function folderWith(files) {
  const folder = scratch();
  for (const [file, content] of Object.entries(files)) {
    writeFileSync(path.join(folder, file), typeof content === 'string' ? content : JSON.stringify(content));
  }
  return folder;
}

function checkMetrics(text) {
  const { child, ended } = launch('promtool', ['check', 'metrics']);
  child.stdin.end(text);
  return ended;
}

test('promtool finds nothing wrong with the metrics of every kind, under any name', async () => {
  for (const { name, named } of kinds) named?.(name);
  for (const name of ODD_NAMES) AtomicNumber.named(name);
  for (const value of [NaN, Infinity, -Infinity, 1e300]) AtomicNumber.named(String(value), value);
  const register = new Registry();
  collectCellMetrics({ register });
  const text = await register.metrics();
  expect(await checkMetrics(text)).toMatchObject({ code: 0, stdout: '', stderr: '' });
  expect((await checkMetrics(text.replaceAll('_seconds', '_ms'))).stderr).toContain('abbreviated units');
});

test("each of the manual's alerts fires for its fault, and not for a healthy cell", async () => {
  const series = {
    'map_evictions_total{name="atomic-cells/express-session:full"}': '0+1x20',
    'map_evictions_total{name="atomic-cells/express-session:roomy"}': '0+0x20',
    'map_evictions_total{name="pages"}': '0+100x20',
    'mutex_waited_seconds_total{name="stuck"}': '0+60x20',
    'keyed_mutex_waited_seconds_total{name="brief"}': '0+1x20',
    'channel_ready{name="stalled"}': '5+0x20',
    'channel_completed_total{name="stalled"}': '9+0x20',
    'channel_ready{name="busy"}': '5+0x20',
    'channel_completed_total{name="busy"}': '9+9x20',
    'channel_ready{name="idle"}': '0+0x20',
    'channel_completed_total{name="idle"}': '9+0x20',
  };
  const register = new Registry();
  collectCellMetrics({ register });
  for (const each of Object.keys(series))
    expect(register.getSingleMetric(`atomic_cells_${each.split('{')[0]}`)).toBeDefined();

  const firing = {
    SessionsEvicted: 'atomic-cells/express-session:full',
    LockContended: 'stuck',
    QueueStalled: 'stalled',
  };
  const check = {
    expr: 'ALERTS',
    eval_time: '15m',
    exp_samples: Object.entries(firing).map(([alert, name]) => ({
      labels: `ALERTS{alertname="${alert}",alertstate="firing",name="${name}"}`,
      value: 1,
    })),
  };
  const input = Object.entries(series).map(([name, values]) => ({ series: `atomic_cells_${name}`, values }));
  const cwd = folderWith({
    'alerts.yml': snippetUnder('Alerts'),
    'test.yml': {
      rule_files: ['alerts.yml'],
      tests: [{ interval: '1m', input_series: input, promql_expr_test: [check] }],
    },
  });
  const { code, stdout, stderr } = await launch('promtool', ['test', 'rules', 'test.yml'], { cwd }).ended;
  expect(code, stdout + stderr).toBe(0);
});

test('Prometheus scrapes the server example', async () => {
  const server = start('server', ['--serve', '--threads', '2']);
  let address;
  while (address === undefined) address = /http:\/\/(\S+)/.exec(await server.nextLine())?.[1];
  for (const _request of [1, 2, 3]) await (await fetch(`http://${address}/pages/news`)).text();

  const job = { job_name: 'example', scrape_interval: '1s', static_configs: [{ targets: [address] }] };
  const own = `127.0.0.1:${await freePort()}`;
  const prometheus = launch(
    'prometheus',
    ['--config.file=prometheus.yml', '--storage.tsdb.path=data', `--web.listen-address=${own}`],
    { cwd: folderWith({ 'prometheus.yml': { scrape_configs: [job] } }) },
  );
  for (let line = ''; !line.includes('Server is ready'); line = await prometheus.nextError()) {
    if (prometheus.child.exitCode !== null) throw new Error((await prometheus.ended).stderr);
  }
  const query = async (expression) => {
    const response = await fetch(`http://${own}/api/v1/query?query=${encodeURIComponent(expression)}`);
    return (await response.json()).data.result.map(({ metric, value }) => [metric.name, Number(value[1])]);
  };
  while ((await query('up == 1')).length === 0) await sleep(100);

  expect(await query('atomic_cells_map_hits_total{name="pages"}')).toEqual([['pages', 2]]);
  const largest = await query('topk(5, {__name__=~"atomic_cells_.+_bytes"})');
  expect(largest.map(([name]) => name)).toEqual([
    'pages',
    'atomic-cells/express-rate-limit:requests',
    'atomic-cells/express-session:sessions',
  ]);
});
