// atomic-cells/prom-client: shows metrics() to Prometheus.
import type * as host from 'prom-client';
import { CellError, type CellMetrics, metrics } from '../index';
import { loadHost } from './common/host';
import { checkOptionNames, invalidArgument } from './common/options';
import { FAMILIES, type Family } from './prom-client/families';

const client = loadHost(
  'prom-client',
  'prom-client',
  // eslint-disable-next-line @typescript-eslint/no-require-imports
  () => require('prom-client') as typeof host,
);

export interface CellMetricsOptions {
  /** Default: prom-client's global registry. */
  register?: host.Registry<host.RegistryContentType> | undefined;
  /** Goes before each metric's name, as in prom-client's collectDefaultMetrics(). */
  prefix?: string | undefined;
}

/** UTF-8 would give all lone surrogates one form, and so two cells one series. JSON spells them out. */
function labelOf(name: string): string {
  return /\p{Surrogate}/u.test(name) ? JSON.stringify(name) : name;
}

/**
 * Lets the families of one scrape share one call of metrics(). A registry asks all of its metrics in one
 * synchronous step, so the rows last until the next microtask, or until a family asks for a second time.
 */
class Scrape {
  readonly #cellsByKind = new Map<string, { label: string; row: CellMetrics }[]>();
  readonly #served = new Set<Family>();

  samplesOf(family: Family): host.MetricValue<'name'>[] {
    if (this.#served.size === 0 || this.#served.has(family)) this.#read();
    this.#served.add(family);
    const { kind, field, divisor } = family;
    return (this.#cellsByKind.get(kind) ?? []).map(({ label, row }) => ({
      labels: { name: label },
      value: (row[field as keyof CellMetrics] as number) / divisor,
    }));
  }

  #read(): void {
    this.#forget();
    for (const row of metrics()) {
      let cells = this.#cellsByKind.get(row.kind);
      if (cells === undefined) this.#cellsByKind.set(row.kind, (cells = []));
      cells.push({ label: labelOf(row.name), row });
    }
    void Promise.resolve().then(() => this.#forget());
  }

  #forget(): void {
    this.#cellsByKind.clear();
    this.#served.clear();
  }
}

/**
 * The metric answers get() with the samples of this scrape, and stores none. So an unlinked cell leaves the output
 * by itself, and no scrape pays for hashing each sample's labels, as set() and inc() do.
 */
function metricOf(family: Family, prefix: string, scrape: Scrape): host.Metric<'name'> {
  const settings = {
    name: prefix + family.name,
    help: family.help,
    labelNames: ['name'] as const,
    registers: [],
  };
  const metric = family.isCounter ? new client.Counter(settings) : new client.Gauge(settings);
  const describe = metric.get.bind(metric);
  metric.get = async () => {
    const values = scrape.samplesOf(family);
    return { ...(await describe()), values };
  };
  return metric;
}

/**
 * Registers metrics() with prom-client, to be read at each scrape. It covers the cells of all threads, so one
 * thread does this for the whole process. A cell's name is the label `name`.
 *
 * @example
 * collectCellMetrics();
 * app.get('/metrics', async (_request, response) => response.type(register.contentType).send(await register.metrics()));
 */
export function collectCellMetrics(options: CellMetricsOptions = {}): void {
  if (typeof options !== 'object' || (options as unknown) === null || 'registerMetric' in options) {
    throw invalidArgument('options', 'an object such as { register }', options);
  }
  checkOptionNames(options, ['register', 'prefix']);
  const { register = client.register, prefix = '' } = options;
  if (typeof (register as Partial<host.Registry> | null)?.registerMetric !== 'function') {
    throw invalidArgument('options.register', 'a Registry of prom-client', register);
  }
  if (typeof prefix !== 'string' || !/^([a-z_:][\w:]*)?$/i.test(prefix)) {
    throw invalidArgument('options.prefix', "the start of a metric's name, such as 'shop_'", prefix);
  }
  const taken = FAMILIES.find(({ name }) => register.getSingleMetric(prefix + name) !== undefined);
  if (taken !== undefined) {
    throw new CellError(
      'ERR_CELL_INVALID_ARGUMENT',
      `The registry has ${prefix}${taken.name} already. Call collectCellMetrics() once for each registry.`,
    );
  }
  const scrape = new Scrape();
  for (const family of FAMILIES) register.registerMetric(metricOf(family, prefix, scrape));
}
