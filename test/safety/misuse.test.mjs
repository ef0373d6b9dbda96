// Every public member, found by reflection, called in every wrong way.
import { inspect } from 'node:util';
import * as cells from 'atomic-cells';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { scratch } from '../examples/support.mjs';
import { expectCollectedTo } from '../support/checks.mjs';
import { kinds } from '../support/kinds.mjs';
import { randomFrom, soak } from './support/run.mjs';

const { Arc, AtomicArc, CellError, EpochGuard, ExclusiveCell, Handle, LocalLazy, LocalOnceCell } = cells;
const { Channel, KeyedMutex, Mutex, OptionLock, Owned, RawPtr, Semaphore } = cells;

afterAll(() => expectCollectedTo());

/** How to make an instance of each class, those that are not exported included. */
const makers = {
  ...Object.fromEntries(kinds.map(({ name, make }) => [name, make])),
  // Closed, so that no call waits for a value, and empty, so that no call waits for it to be idle.
  Channel: () => {
    const channel = new Channel(1);
    channel.close();
    return channel;
  },
  "a Channel's iterator": () => makers.Channel()[Symbol.asyncIterator](),
  EpochGuard: () => new EpochGuard(),
  Owned: () => new Owned({ n: 1 }),
  RawPtr: () => RawPtr.null(),
  LocalOnceCell: () => new LocalOnceCell(),
  LocalLazy: () => new LocalLazy(() => 1),
  LockGuard: () => new Mutex({ n: 1 }).lock(),
  OptionGuard: () => new OptionLock({ n: 1 }).lock(),
  "ExclusiveCell's guard": () => new ExclusiveCell({ n: 1 }).take(),
  KeyGuard: () => new KeyedMutex().lock('key'),
  Permit: () => new Semaphore(1).acquire(),
  'watch()': () => new AtomicArc(1).watch(),
};

const isPublic = (key) =>
  ![undefined, 'constructor'].includes(typeof key === 'string' ? key : publicSymbols.get(key));
const publicSymbols = new Map([Symbol.dispose, Symbol.asyncIterator].map((symbol) => [symbol, 'symbol']));

/** The functions among an object's own properties, and those of its prototypes that are ours. */
function membersOf(object) {
  if (object === Object.prototype || object === Function.prototype) return [];
  const own = Reflect.ownKeys(object)
    .filter(isPublic)
    .flatMap((key) => {
      const { value, get, set } = Object.getOwnPropertyDescriptor(object, key);
      return [value, get, set]
        .filter((fn) => typeof fn === 'function')
        .map((fn) => ({ key: String(key), fn }));
    });
  const inherited = membersOf(Object.getPrototypeOf(object));
  return [...own, ...inherited.filter(({ key }) => !own.some((member) => member.key === key))];
}

const PLANTED = new Error('planted');
function plant() {
  throw PLANTED;
}

function ended(thing) {
  thing[Symbol.dispose]?.();
  return thing;
}

function detached() {
  const view = new Uint8Array(8);
  structuredClone(view.buffer, { transfer: [view.buffer] });
  return view;
}

function revokedProxy() {
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  return proxy;
}

const plain = [
  undefined,
  null,
  true,
  0,
  -1,
  1.5,
  NaN,
  Infinity,
  2 ** 53,
  1n,
  Symbol('odd'),
  '',
  'SeqCst',
  'Release',
];
/** Each is given the receiver, and makes one argument. */
const oddities = [
  ...plain.map((value) => () => value),
  ...[
    { ttl: 0 },
    { ttl: plant },
    { permits: 0.5 },
    { maxEntries: 1 },
    { maxAttempts: 0 },
    { concurrency: 0.5 },
    { onError: 1 },
    [[1, 1]],
    { timeout: -1 },
    { timeout: '1' },
    { signal: {} },
    { ref: 0 },
    { ok: true },
    [],
  ].map((value) => () => value),
  ...[plant, () => {}, async () => {}, () => Symbol(), () => plant, (ref) => ref].map((fn) => () => fn),
  (receiver) => () => receiver?.[Symbol.dispose]?.(),
  () => `cell:${'0'.repeat(48)}`,
  () => Object.create(null),
  () => Object.create(Mutex.prototype),
  () => ({ toString: plant, valueOf: plant, then: plant }),
  () => Object.defineProperty({}, 'timeout', { get: plant, enumerable: true }),
  () => new Proxy({}, { get: plant, has: plant, ownKeys: plant, getPrototypeOf: plant }),
  () => ({ signal: AbortSignal.abort(PLANTED) }),
  revokedProxy,
  detached,
  () => detached().buffer,
  () => new Arc(1),
  () => new Proxy(new Arc(1), {}),
  () => new Mutex(),
  () => RawPtr.null(),
  () => new EpochGuard(),
  () => ended(new Arc(1)),
  () => ended(new EpochGuard()),
  () => ended(new Mutex().lock()),
];

/** Gives back what a call handed out, which garbage collection alone would not. */
function giveBack(result, key) {
  if (key === 'intoRaw') Owned.fromRaw(result).dispose();
  else if (key === 'share' || key === 'transfer') cells.revoke(result);
  else if (/^(try)?(lock|acquire)|^take$|^tryGet$/i.test(key)) letGo(result?.ok ? result.value : result);
}

function letGo(hold) {
  (hold?.rollback ?? hold?.unlock ?? hold?.release)?.call(hold);
}

const RETURNED = Symbol('returned');

/** Gives the error, or RETURNED. It ends `own` if the call would otherwise wait for ever. */
async function outcomeOf({ key, fn }, receiver, args, own) {
  try {
    let result = fn.apply(receiver, args);
    if (/Async$|^fetch$|^changed$|^next$|^return$|^save$|^restore$/.test(key)) {
      if (key === 'changed') own?.dispose();
      result = await result;
    }
    giveBack(result, key);
    return RETURNED;
  } catch (error) {
    return error;
  } finally {
    if (key === 'named' && typeof args[0] === 'string') cells.unlink(args[0]);
  }
}

/** The engine's own TypeError is clear enough for an object that only poses as something. */
const isClear = (outcome) =>
  outcome === RETURNED ||
  outcome === PLANTED ||
  outcome instanceof CellError ||
  (outcome instanceof TypeError && /revoked|detached|private member|Receiver must be/.test(outcome.message));

/** Every oddity in every place, with random ones in the others. */
function* argumentLists(count) {
  const below = randomFrom(count);
  if (count === 0) yield [];
  for (let round = 0; round < (soak ? 30 : 1); round++) {
    for (let place = 0; place < count; place++) {
      for (const oddity of oddities) {
        const other = () => oddities[below(2) && below(oddities.length)];
        yield Array.from({ length: count }, (_, index) => (index === place ? oddity : other()));
      }
    }
  }
}

async function expectClear(member, receiver, list) {
  const args = list.map((oddity) => oddity(receiver));
  const outcome = await outcomeOf(member, receiver, args, receiver);
  if (!isClear(outcome)) expect.fail(`${member.key}(${list.join(', ')}) threw ${inspect(outcome)}`);
  return outcome;
}

const exported = Object.entries(cells).filter(
  ([, value]) => typeof value === 'function' && value !== CellError,
);
const classes = exported.filter(([name]) => /^[A-Z]/.test(name));

test('every exported class is covered', () => {
  expect(classes.map(([name]) => name).filter((name) => !(name in makers))).toEqual(['Handle']);
});

test.each(exported)(
  '%s and its static methods answer odd arguments with a clear error, or work',
  async (name, fn) => {
    // save() takes an odd string for a path.
    const folder = process.cwd();
    process.chdir(scratch());
    onTestFinished(() => process.chdir(folder));
    const construct = (...args) => Reflect.construct(fn, args);
    const members = [{ key: name, fn: /^[A-Z]/.test(name) ? construct : fn }, ...membersOf(fn)];
    let refusals = 0;
    for (const member of members) {
      for (const list of argumentLists(Math.max(member.fn.length, 1))) {
        if ((await expectClear(member, undefined, list)) !== RETURNED) refusals++;
      }
    }
    expect(refusals > 0).toBe(!['LocalOnceCell', 'metrics', 'names', 'stats', 'waits'].includes(name));
  },
);

const HELD = /'(locked|borrowed|initialising)'|keysInUse: [^0]|available: (?!42)/;

describe.each(Object.entries(makers))('%s', (name, make) => {
  const prototype = Object.getPrototypeOf(ended(make()));
  const members = membersOf(prototype);
  const canEnd = Symbol.dispose in prototype;

  test('answers odd arguments with a clear error, or works, and is not left locked', async () => {
    expect(members.length).toBeGreaterThan(0);
    for (const member of members) {
      for (const list of argumentLists(member.fn.length)) {
        const receiver = make();
        const witness =
          receiver instanceof Handle && !/Mut|^insert$|^into/.test(member.key) && receiver.clone();
        await expectClear(member, receiver, list);
        if (witness) expect(inspect(witness)).not.toMatch(HELD);
        letGo(receiver);
        receiver.dispose?.();
      }
    }
  });

  test('throws for a wrong `this`', async () => {
    const stranger = name === 'Arc' ? new Mutex() : new Arc(1);
    const wrong = [undefined, null, 1, {}, Object.create(prototype), new Proxy(ended(make()), {})];
    const ofAnyHandle = membersOf(Handle.prototype).map(({ fn }) => fn);
    for (const member of members) {
      if (/asyncIterator|^toJSON$/.test(member.key)) continue;
      const isGeneric = ofAnyHandle.includes(member.fn) || member.key === String(Symbol.dispose);
      for (const receiver of isGeneric ? wrong : [...wrong, stranger]) {
        for (const argument of [0, () => 0, 'SeqCst', RawPtr.null()]) {
          expect(await outcomeOf(member, receiver, [argument, argument]), member.key).toBeInstanceOf(Error);
        }
      }
    }
  });

  if (!canEnd) return;
  test('throws a CellError once it has ended, whatever the arguments', async () => {
    const harmless = /dispose|^unlock$|^release$|^rollback$|^recovered$|^toJSON$/;
    for (const member of members.filter(({ key }) => !harmless.test(key))) {
      const codes = new Set();
      for (const list of argumentLists(member.fn.length)) {
        const outcome = await expectClear(member, ended(make()), list);
        expect(outcome, member.key).not.toBe(RETURNED);
        codes.add(outcome.code);
      }
      // Random arguments are seldom all valid at once.
      if (member.fn.length > 1) continue;
      // Some members exist only to explain a slip, and refuse a live receiver too.
      const live = make();
      const isTrap = member.fn.length === 0 && (await outcomeOf(member, live, [])) !== RETURNED;
      ended(live);
      if (!isTrap) expect(codes, member.key).toContain('ERR_CELL_DISPOSED');
    }
    for (const member of members.filter(({ key }) => harmless.test(key))) {
      expect(await outcomeOf(member, ended(make()), [])).toBe(RETURNED);
    }
  });
});
