// The recipes for batches, lists and commits.
import { setTimeout } from 'node:timers/promises';
import { AtomicMap, AtomicNumber } from 'atomic-cells';
import { beforeEach, expect, test } from 'vitest';
import { Recipes, terminateAtRandom, until } from './support.mjs';

const recipes = new Recipes('cache');
const files = ['users.mjs', 'lists.mjs', 'writes.mjs', 'db.mjs'];
const { users, getUser, lists, getTeam, changeUser, repairOnExit, rows, queries, commits, commit } =
  await recipes.load(...files);
const intents = AtomicMap.named('my-app/intents');

beforeEach(() => {
  for (const map of [users, lists, rows]) map.clear();
});

test('the misses of one turn make one query, and an ID with no row is remembered', async () => {
  for (const id of [1, 2, 3]) commit({ id });
  await getUser(2);
  const before = queries.get();
  for (let round = 0; round < 2; round++) {
    expect(await Promise.all([1, 2, 3, 4, 1].map(getUser))).toEqual([
      { id: 1 },
      { id: 2 },
      { id: 3 },
      null,
      { id: 1 },
    ]);
  }
  expect(queries.get() - before).toBe(1);
});

test.each([
  ['a row', '({ getUser }, ids) => Promise.all(ids.map(getUser))', (id) => users.delete(id)],
  ['a list', "({ getTeam }) => getTeam('red')", () => lists.clear()],
])(
  '%s is never read stale after its invalidation, while readers are terminated',
  async (name, read, invalidate) => {
    const ids = [0, 1, 2, 3, 4, 5, 6, 7];
    const reads = AtomicNumber.named(`reads of ${name}`);
    const invalidated = AtomicMap.named(`invalidated versions of ${name}`);
    let version = 0;
    function write(id) {
      commit({ id, changes: { team: 'red', version: ++version } });
      invalidate(id);
      invalidated.set(id, version);
    }
    ids.forEach(write);

    const reader = `async (app, { name, ids }, { post }) => {
    const invalidated = app.AtomicMap.named('invalidated versions of ' + name);
    const reads = app.AtomicNumber.named('reads of ' + name);
    for (post(); ; await new Promise((resolve) => setTimeout(resolve))) {
      const least = new Map(invalidated);
      const found = await (${read})(app, ids).catch((error) => {
        // The recipe's deadline may pass on a busy machine.
        if (error.code !== 'ERR_CELL_TIMEOUT') throw error;
        return [];
      });
      const stale = found.find(({ id, version }) => version < least.get(id));
      if (stale) throw new Error('A stale row: ' + JSON.stringify(stale));
      if (found.length === ids.length) reads.add();
    }
  }`;
    const writer = setInterval(() => write(version % ids.length), 1);
    await terminateAtRandom({
      start: () => recipes.spawn(files, reader, { name, ids }),
      progress: () => reads.get(),
    }).finally(() => clearInterval(writer));
    const cached = name === 'a row' ? await Promise.all(ids.map(getUser)) : await getTeam('red');
    expect(new Set(cached)).toEqual(new Set(rows.values()));
  },
);

/** The names under which user 1 is cached: by itself, and in its team's list. */
const cachedNames = async () => [(await getUser(1)).name, (await getTeam('red'))[0].name];

/** Caches user 1, and starts a worker whose write to it the database has received. */
async function startWrite() {
  commit({ id: 1, changes: { team: 'red', name: 'old' } });
  expect(await cachedNames()).toEqual(['old', 'old']);
  const writer = recipes.spawn(files, ({ changeUser }) => changeUser(1, { name: 'new' }));
  repairOnExit(writer.worker);
  return { writer, request: await commits.receiveAsync() };
}

test('a write is in the cache once it has returned', async () => {
  const { writer, request } = await startWrite();
  commit(request);
  request.reply.set('committed');
  await writer.result;
  expect([await cachedNames(), intents.size]).toEqual([['new', 'new'], 0]);
});

test('a thread that ends between its commit and its invalidation is repaired at its exit', async () => {
  const { writer, request } = await startWrite();
  commit(request);
  await writer.terminate();
  expect(await cachedNames()).toEqual(['new', 'new']);
});

/** Commits just after a reload has read the old row, with no turn of the event loop for a timer to run in. */
async function commitBehindReload(request) {
  const before = queries.get();
  const reload = getUser(request.id);
  while (queries.get() === before) await new Promise((resolve) => process.nextTick(resolve));
  commit(request);
  expect((await reload).name).toBe('old');
}

test('a commit that comes after its thread has ended, or after its call has failed, is repaired too', async () => {
  const { writer, request } = await startWrite();
  await writer.terminate();
  await commitBehindReload(request);

  commit({ id: 2, changes: { name: 'old' } });
  const failing = changeUser(2, { name: 'new' });
  const second = await commits.receiveAsync();
  second.reply.set('The connection was lost.');
  await expect(failing).rejects.toThrow('The connection was lost.');
  await commitBehindReload(second);

  await until(() => intents.size === 0);
  expect([...(await cachedNames()), (await getUser(2)).name]).toEqual(['new', 'new', 'new']);
});

test('a commit whose answer never comes is invalidated too', async () => {
  const { writer, request } = await startWrite();
  commit(request);
  await until(() => !users.has(1) && lists.size === 0);
  expect(await cachedNames()).toEqual(['new', 'new']);
  request.reply.set('committed');
  await writer.result;
});

test('an ID that cannot be a key is refused before anything is recorded or written', async () => {
  await expect(changeUser(7n, { name: 'new' })).rejects.toMatchObject({ code: 'ERR_CELL_INVALID_ARGUMENT' });
  expect([intents.size, commits.size]).toEqual([0, 0]);
});

test('no row stays stale when writers are terminated at random', async () => {
  const stop = new AbortController();
  async function database(request) {
    await setTimeout(Math.random() * 5);
    commit(request);
    await setTimeout(Math.random() * 5);
    request.reply.set('committed');
  }
  const serving = commits.consumeAsync(database, { concurrency: Infinity, signal: stop.signal });
  const lastId = AtomicNumber.named('last ID');

  // Each row is written once, so that no later write hides a stale entry.
  async function writer({ AtomicNumber, getUser, changeUser }, _, { post }) {
    const lastId = AtomicNumber.named('last ID');
    async function writeRows() {
      for (;;) {
        const id = lastId.add();
        await getUser(id).catch((error) => {
          if (error.code !== 'ERR_CELL_TIMEOUT') throw error;
        });
        await changeUser(id, { name: 'new' });
      }
    }
    post();
    await Promise.all([1, 2, 3, 4].map(writeRows));
  }
  await terminateAtRandom({
    start() {
      const thread = recipes.spawn(files, writer);
      repairOnExit(thread.worker);
      return thread;
    },
    progress: () => lastId.get(),
  });
  await commits.idleAsync();
  stop.abort();
  await expect(serving).rejects.toBe(stop.signal.reason);
  await until(() => intents.size === 0);

  expect(rows.size).toBeGreaterThan(0);
  expect([...rows.keys()].filter((id) => users.get(id) === null)).toEqual([]);
});
