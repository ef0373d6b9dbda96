// The named cells through which the threads of a process share one RedisMap.
//
// Copies that came from another server or prefix would be wrong, so a name keeps the settings with which it first
// connects. A connect that fails must leave the name free. So the cells that connecting needs are named by the
// settings too, and those that hold data are opened, and the name bound, only once the server has been accepted.
import { AtomicArc, type AtomicMap, CellError } from '../../index';
import { digest } from '../common/keys';
import { openMap } from '../common/options';
import { quote } from './errors';
import type { Settings } from './options';
import type { Server } from './server';

/** What a load of fetch() gives its callers. `undefined` means that they should just read again. */
export type Loaded =
  | {
      /** The loader's result, or `undefined` if that was `undefined`. */
      readonly json: string | undefined;
      /** Whether Redis may hold another value for the key, which the callers should get instead. */
      readonly mayBeOutdated: boolean;
      /** Milliseconds for which the process keeps it, because Redis is down. Otherwise 0. */
      readonly keepFor: number;
    }
  | undefined;

/** Their keys are results of boundedKey(). */
export interface DataCells {
  readonly copies: AtomicMap<string>;
  /** Runs the loaders of fetch(), one for each key in the process. It keeps a result only while Redis is down. */
  readonly loads: AtomicMap<string, Loaded>;
  /** A token for each running loader. A write of the key deletes the token. */
  readonly loadTokens: AtomicMap<string, string>;
  /** Counts of this process's writes, and flags that keep it from repeating a warning. */
  readonly counts: AtomicMap<string | number, number>;
}

/** Bounds the tokens that terminated threads leave behind. A load whose token is evicted is just not stored. */
const MAX_LOAD_TOKENS = 100_000;

interface Binding {
  readonly id: string;
  readonly description: string;
}

export class Cells {
  /** Defined once bind() has succeeded. */
  data: DataCells | undefined;
  readonly #name: string;
  readonly #bounds: Settings['bounds'];
  readonly #wanted: Binding;
  readonly #binding: AtomicArc<Binding | null>;

  /** Throws if the name is bound to other settings. */
  constructor(name: string, server: Server, { prefix, maxStaleness, bounds }: Settings) {
    const { maxEntries = Infinity, maxBytes = Infinity } = bounds;
    const limits = `maxStaleness ${String(maxStaleness)}, maxEntries ${String(maxEntries)} and maxBytes ${String(maxBytes)}`;
    const description = `${server.address}, prefix ${quote(prefix)}, ${limits}`;
    this.#name = name;
    this.#bounds = bounds;
    // The description cuts a long prefix short.
    this.#wanted = { id: digest(description + prefix), description };
    this.#binding = AtomicArc.named<Binding | null>(`atomic-cells/redis/settings:${name}`, null);
    this.#check(this.#binding.get());
  }

  /** The name of a cell that only maps with the same name and settings share. */
  nameOf(part: string): string {
    return `atomic-cells/redis/${part}:${this.#name}:${this.#wanted.id}`;
  }

  /** Binds the name on its first call, or throws if other settings have bound it meanwhile. */
  bind(): DataCells {
    if (this.data !== undefined) return this.data;
    this.#check(this.#binding.update((binding) => binding ?? this.#wanted));
    return (this.data = {
      copies: openMap('redis', this.#name, this.#bounds),
      loads: openMap('redis/loads', this.#name, this.#bounds),
      loadTokens: openMap('redis/load-tokens', this.#name, { maxEntries: MAX_LOAD_TOKENS }),
      counts: openMap<number>('redis/counts', this.#name, {}) as DataCells['counts'],
    });
  }

  #check(binding: Binding | null): void {
    if (binding === null || binding.id === this.#wanted.id) return;
    throw new CellError(
      'ERR_CELL_INVALID_ARGUMENT',
      `The RedisMap ${quote(this.#name)} uses ${binding.description}, not ${this.#wanted.description}. ` +
        'Pass the same options, or another name.',
    );
  }
}
