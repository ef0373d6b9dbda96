// Runs the snippets of the Monitoring section of docs/operations.md. test/prometheus checks its alerts.
import { expect, test } from 'vitest';
import { launch } from '../examples/support.mjs';
import { snippetUnder } from '../metrics/support.mjs';
import { freePort } from '../support/ports.mjs';
import { expectOutput, writeFiles } from './samples.mjs';

async function outputOf(files, env) {
  const options = { cwd: writeFiles('monitoring', files), env: { ...process.env, ...env } };
  const { code, stdout, stderr } = await launch(process.execPath, ['main.mjs'], options).ended;
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  return stdout;
}

test('the first snippet prints what its comment says', async () => {
  const sample = { file: 'main.mjs', code: snippetUnder('Monitoring') };
  await expectOutput(writeFiles('monitoring', [sample]), sample);
});

test('the snippet for Prometheus serves the cells, and keeps no process alive', async () => {
  const code = `${snippetUnder('Prometheus')}
    (await import('atomic-cells')).AtomicNumber.named('requests', 3);
    const { text } = await import('node:stream/consumers');
    (await import('node:http')).get('http://127.0.0.1:' + process.env.METRICS_PORT + '/metrics', async (response) => {
      console.log(response.headers['content-type'], await text(response));
    });`;
  const output = await outputOf([{ file: 'main.mjs', code }], { METRICS_PORT: await freePort() });
  expect(output).toMatch(/^text\/plain; version=0.0.4.*\natomic_cells_number_value\{name="requests"\} 3\n/s);
});

test("the snippet for OpenTelemetry feeds the SDK's reader", async () => {
  const code = `
    import { metrics } from '@opentelemetry/api';
    import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
    import { AtomicMap, Semaphore, unlink } from 'atomic-cells';
    const reader = new (class extends MetricReader {})();
    metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));
    await import('./snippet.mjs');
    AtomicMap.named('pages', { maxEntries: 1 }).set('a', 1).set('b', 2).clear();
    Semaphore.named('database', 1).acquire();
    Semaphore.named('database', 1).acquireAsync({ ref: false });
    await reader.collect();
    unlink('pages');
    for (const { descriptor, dataPoints } of (await reader.collect()).resourceMetrics.scopeMetrics[0].metrics) {
      for (const { attributes, value } of dataPoints) console.log(descriptor.name, attributes.name, attributes.kind, value);
    }`;
  const output = await outputOf([
    { file: 'main.mjs', code },
    { file: 'snippet.mjs', code: snippetUnder('OpenTelemetry') },
  ]);
  expect(output.trim().split('\n').sort()).toEqual([
    'atomic_cells.map.evictions pages AtomicMap 1',
    'atomic_cells.memory database Semaphore 0',
    'atomic_cells.memory pages AtomicMap 0',
    'atomic_cells.waiting database Semaphore 1',
  ]);
});
