// The database behind the recipes. As with a real one, an answer is old by the time it arrives, and a write that
// has been sent is committed even if its thread ends: the test's main thread takes it from `commits`.
import { setTimeout } from 'node:timers/promises';
import { AtomicMap, AtomicNumber, Channel, OnceCell } from 'atomic-cells';

export const rows = AtomicMap.named('db/rows');
export const queries = AtomicNumber.named('db/queries');
export const commits = Channel.named('db/commits', Infinity);

function answer(found) {
  queries.add();
  return setTimeout(Math.random() * 4, found);
}

export const findUsers = (ids) => answer(ids.flatMap((id) => rows.get(id) ?? []).reverse());

export const findTeam = (team) => answer([...rows.values()].filter((row) => row.team === team));

export async function updateUser(id, changes) {
  const reply = new OnceCell();
  commits.send({ id, changes, reply });
  const outcome = await reply.waitAsync();
  if (outcome !== 'committed') throw new Error(outcome);
}

export function commit({ id, changes }) {
  rows.update(id, (row) => ({ id, ...row, ...changes }));
}
