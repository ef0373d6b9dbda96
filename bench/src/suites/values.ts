// What it costs to share the kinds of value that are not plain data.
import { AtomicArc } from 'atomic-cells';
import '../harness/application.js';
import { type Contender, race } from '../harness/loops.js';
import type { Row } from '../harness/rows.js';
import { sharing } from '../harness/sharing.js';
import { mimeTypes, type Sample } from '../harness/values.js';
import { cloning } from '../peers/floors.js';
import { guarding, tableWork } from '../peers/frozen-copies.js';

const ROUNDS = 51;

const holding = (it: unknown): Sample => ({ one: 1, it }) as Sample;
const smallMap = (): Map<string, number> => new Map(Object.entries({ eu: 1, us: 2, asia: 3 }));
const smallSet = (): Set<string> => new Set(['eu', 'us', 'asia']);

/** Each is a small record, so that a reader finds `one`. */
const KINDS: Record<string, Sample> = {
  'a Date': holding(new Date()),
  'a Map of 3': holding(smallMap()),
  'a Set of 3': holding(smallSet()),
  'a Buffer of 32': holding(Buffer.alloc(32, 7)),
};

export default async function* values(): AsyncGenerator<Row> {
  for (const [kind, value] of Object.entries(KINDS)) {
    // A Date has no target, because freezing one costs more than structuredClone.
    const limit = kind === 'a Date' ? undefined : 1;
    yield race(`\`store\` then \`get\`, ${kind}`, [sharing(value), cloning(value, limit)], ROUNDS);
  }
  const error = holding(new RangeError('too far'));
  yield race('`store` then `get`, an error', [sharing(error), cloning(error)], ROUNDS);

  const floor = (work: string, ours: Contender, value: Sample): Promise<Row> =>
    race(`Floor: ${work}`, [ours, cloning(value)], ROUNDS);
  const map = new AtomicArc(smallMap()).get();
  const date = new AtomicArc(new Date()).get();
  yield floor(
    'a frozen Date, no encoding',
    guarding(date, () => new Date(1e12)),
    KINDS['a Date'],
  );
  yield floor(
    'a frozen Map of 3, no encoding',
    guarding(map, () => new Map().set('eu', 1).set('us', 2).set('asia', 3)),
    KINDS['a Map of 3'],
  );
  yield floor("`db.json`, the engine's part alone", tableWork(mimeTypes()), mimeTypes());
}
