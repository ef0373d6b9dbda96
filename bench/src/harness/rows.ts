// What a suite reports, and how contenders take turns.

export const quick = process.env.BENCH_QUICK === '1';
const ROUNDS = quick ? 1 : 11;

export type Unit = 'ns' | 'bytes';

export interface Figure {
  readonly name: string;
  readonly median: number;
  /** Half the interquartile range, as a fraction of the median. */
  readonly spread: number;
  /** The most that the row's first figure may be, as a multiple of this one. */
  readonly limit?: number | undefined;
}

/** Every figure is a cost, so less is better. The first is ours. */
export interface Row {
  readonly work: string;
  readonly unit: Unit;
  readonly figures: readonly Figure[];
}

export type Suite = () => AsyncGenerator<Row>;

export interface Entrant {
  readonly name: string;
  readonly limit?: number | undefined;
  /** One round's cost. It throws if an answer was wrong. */
  sample(): number | Promise<number>;
}

export function quantile(samples: readonly number[], fraction: number): number {
  return samples.toSorted((a, b) => a - b)[Math.round(fraction * (samples.length - 1))];
}

export function figureOf({ name, limit }: Omit<Entrant, 'sample'>, samples: readonly number[]): Figure {
  const median = quantile(samples, 0.5);
  const range = quantile(samples, 0.75) - quantile(samples, 0.25);
  return { name, limit, median, spread: range === 0 ? 0 : range / 2 / median };
}

/** After a round of warm-up, each round starts with another entrant, so that drift favours none. */
export async function interleave(
  work: string,
  entrants: readonly Entrant[],
  { unit = 'ns' as Unit, rounds = ROUNDS } = {},
): Promise<Row> {
  const samples = entrants.map((): number[] => []);
  for (let round = quick ? 1 : 0; round <= Math.min(rounds, ROUNDS); round++) {
    for (let turn = 0; turn < entrants.length; turn++) {
      const index = (round + turn) % entrants.length;
      const cost = await entrants[index].sample();
      if (round > 0) samples[index].push(cost);
    }
  }
  return { work, unit, figures: entrants.map((entrant, index) => figureOf(entrant, samples[index])) };
}

export function check(name: string, actual: unknown, expected: unknown): void {
  if (actual !== expected) throw new Error(`${name} gave ${String(actual)}, not ${String(expected)}.`);
}
