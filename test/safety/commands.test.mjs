import { stats } from 'atomic-cells';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { expectCollectedTo, NOTHING } from '../support/checks.mjs';
import { commands, endAll } from './support/commands.mjs';
import { seed, soak } from './support/run.mjs';
import { World } from './support/world.mjs';

const WEIGHTS = { method: 60, create: 10, dispose: 5, unlock: 5, open: 4, unpin: 3, collect: 1, forget: 1 };

const name = fc.oneof(
  ...Object.keys(commands).map((each) => ({ arbitrary: fc.constant(each), weight: WEIGHTS[each] ?? 2 })),
);
const number = fc.noBias(fc.nat(9999));
const sequence = fc.array(fc.tuple(name, number, number, number), { maxLength: 400, size: 'max' });

test('any sequence of calls gives the results and the stats() that the model does', async () => {
  const property = fc.asyncProperty(sequence, async (steps) => {
    const world = new World();
    try {
      for (const [command, ...numbers] of steps) {
        await commands[command](world, ...numbers);
        const { bytes, ...counts } = stats();
        expect(counts).toEqual(world.settle());
        expect(bytes > 0).toBe(counts.cells + counts.values > 0);
      }
      await endAll(world);
      expect(stats()).toEqual(NOTHING);
    } catch (error) {
      // The runs that shrink this failure need a clean start.
      await endAll(world);
      world.handles = [];
      await expectCollectedTo();
      throw error;
    }
  });
  await fc.assert(property, { seed, numRuns: soak ? 1000 : 60 });
});
