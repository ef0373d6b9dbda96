// What a suite reports, and how contenders take turns.

export const quick = process.env.BENCH_QUICK === '1';

export type Unit = 'ns' | 'bytes' | 'percent' | 'count';

export interface Figure {
  readonly name: string;
  readonly median: number;
  /** Half the interquartile range, as a fraction of the median. */
  readonly spread: number;
  /** The row's first figure over this one, as the median of that ratio within each round. */
  readonly ratio: number;
  /** The target: the most that `ratio` may be. */
  readonly limit?: number | undefined;
}

/** Every figure is a cost, so less is better. The first is ours. */
export interface Row {
  readonly work: string;
  readonly unit: Unit;
  readonly figures: readonly Figure[];
}

/** `traces` are the paths that were given with --trace. */
export type Suite = (traces: readonly string[]) => AsyncGenerator<Row> | Generator<Row>;

export interface Entrant {
  readonly name: string;
  readonly limit?: number | undefined;
  /** One round's cost. It throws if an answer was wrong. */
  sample(): number | Promise<number>;
}

export function quantile(samples: readonly number[], fraction: number): number {
  return samples.toSorted((a, b) => a - b)[Math.round(fraction * (samples.length - 1))];
}

function figureOf({ name, limit }: Entrant, samples: readonly number[], ours: readonly number[]): Figure {
  const median = quantile(samples, 0.5);
  const spread = (quantile(samples, 0.75) - quantile(samples, 0.25)) / 2 / median;
  const ratios = samples.map((cost, round) => ours[round] / cost);
  return { name, limit, median, spread, ratio: quantile(ratios, 0.5) };
}

/**
 * After a round of warm-up, each round starts with another entrant. Rounds are short and many, since a
 * shared machine changes speed from one second to the next.
 */
export async function interleave(work: string, entrants: readonly Entrant[], rounds = 31): Promise<Row> {
  const samples = entrants.map((): number[] => []);
  for (let round = quick ? rounds : 0; round <= rounds; round++) {
    for (let turn = 0; turn < entrants.length; turn++) {
      const index = (round + turn) % entrants.length;
      const cost = await entrants[index].sample();
      if (round > 0) samples[index].push(cost);
    }
  }
  const figures = entrants.map((entrant, index) => figureOf(entrant, samples[index], samples[0]));
  return { work, unit: 'ns', figures };
}

export function figure(name: string, median: number, limit?: number): Omit<Figure, 'ratio'> {
  return { name, median, spread: 0, limit };
}

/** A row of single readings of memory. */
export function readings(work: string, ours: number, ...others: Omit<Figure, 'ratio'>[]): Row {
  const figures = [figure('atomic-cells', ours), ...others];
  return { work, unit: 'bytes', figures: figures.map((each) => ({ ...each, ratio: ours / each.median })) };
}

export function check(name: string, actual: unknown, expected: unknown): void {
  if (actual !== expected) throw new Error(`${name} gave ${String(actual)}, not ${String(expected)}.`);
}
