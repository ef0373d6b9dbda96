import { Arc, AtomicArc, revoke } from 'atomic-cells';
import { expect, test } from 'vitest';
import { inWorker } from './support/threads.mjs';

test.each([undefined, null, -0, NaN, '', 'text', 10n, false])('an Arc holds %s', (value) => {
  expect(new Arc(value).value).toBe(value);
});

test('the value is a frozen copy, which all handles of a thread share', () => {
  const source = { list: [1] };
  const arc = new Arc(source);
  source.list.push(2);
  expect(arc.value).toEqual({ list: [1] });
  expect(() => arc.value.list.push(3)).toThrow(TypeError);
  expect(arc.clone().value).toBe(arc.value);
  expect(new AtomicArc(arc).get()).toBe(arc.value);
});

test('strongCount counts handles, IDs and stored values, but no cached read', async () => {
  const arc = new Arc({});
  expect([arc.value, arc.strongCount]).toEqual([{}, 1]);
  const [clone, id, outer] = [arc.clone(), arc.share(), new Arc([arc])];
  expect(await inWorker(({ Arc }, id) => Arc.open(id).strongCount, id)).toBe(5);
  const cell = new AtomicArc(arc);
  cell.get();
  expect(arc.strongCount).toBeGreaterThanOrEqual(5);
  cell.store(1);
  clone.dispose();
  outer.dispose();
  revoke(id);
  expect(arc.strongCount).toBe(1);
});
