// The rows of each suite's last complete run on each Node, as JSON files.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Row } from '../harness/rows.js';

/** What one suite measured on one Node. */
export interface Run {
  readonly suite: string;
  /** Node's whole version. */
  readonly version: string;
  readonly machine: string;
  readonly rows: readonly Row[];
}

export const majorOf = (version: string): string => version.split('.')[0];

export class Store {
  constructor(readonly folder: string) {}

  save(run: Run): void {
    const file = this.#fileOf(run.suite, run.version);
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, JSON.stringify(run, undefined, 2));
  }

  /** The last run on any Node with the same major version. */
  load(suite: string, version: string): Run | undefined {
    const file = this.#fileOf(suite, version);
    return existsSync(file) ? (JSON.parse(readFileSync(file, 'utf8')) as Run) : undefined;
  }

  /** Those of `suites` that lack a run on one of these Nodes. */
  missing(suites: readonly string[], versions: readonly string[]): string[] {
    return suites.filter((suite) => versions.some((version) => !existsSync(this.#fileOf(suite, version))));
  }

  #fileOf(suite: string, version: string): string {
    return join(this.folder, `node-${majorOf(version)}`, `${suite}.json`);
  }
}
