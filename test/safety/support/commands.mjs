// The steps of a command sequence. Each gets the World and some random numbers, acts on the real objects
// and on their model, and compares the two outcomes.
import * as cells from 'atomic-cells';
import { expect } from 'vitest';
import { collect } from '../../support/checks.mjs';
import { methods, refuse, Refused } from './cell-commands.mjs';

const { AtomicOption, EpochGuard, Handle, Owned, RawPtr } = cells;

const KINDS = Object.keys(methods);
/** A frozen snapshot keeps its nested handles until V8 collects it, so only these kinds hold cells here. */
const NESTING = ['AtomicOption', 'AtomicTake', 'ExclusiveCell', 'TakeCell', 'TryLock', 'Mutex', 'OptionLock'];
const EMPTY = ['OnceCell', 'Lazy', 'AtomicRaw', 'SharedBytes'];
const lazyInit = () => ({ n: -1 });

const pick = (list, number) => list[number % list.length];
/** Mostly one of the latest, so that commands meet on the same objects. */
const recent = (list, number) => pick(number % 4 === 0 ? list : list.slice(-4), number >> 2);
const usable = (world) => world.handles.filter((handle) => handle.real && !handle.ended);

/** A value and its model. It may hold a cell, but only one older than `cell`, which rules out cycles. */
function newValue(world, cell, number) {
  const n = ++world.made;
  const older = usable(world).filter(({ target }) => target.born < cell.born && target.kind !== 'Lazy');
  const inner = NESTING.includes(cell.kind) && number % 2 ? pick(older, number >> 1) : undefined;
  return [
    { n, inner: inner?.real },
    { kind: 'Arc', n, link: inner?.target },
  ];
}

/** Stands for an object that a call should give, and that later commands use. */
class Kept {
  constructor(Class, list, target) {
    Object.assign(this, { Class, list, target });
  }
}

function compare(actual, expected) {
  if (expected instanceof Kept) {
    expect(actual).toBeInstanceOf(expected.Class);
    expected.list.push({ real: actual, target: expected.target });
  } else if (expected?.ok !== undefined) {
    expect(actual.ok).toBe(expected.ok);
    compare(actual.value ?? actual.error, expected.value ?? expected.error);
  } else {
    expect(actual?.n ?? actual).toBe(expected);
    actual?.inner?.dispose();
  }
}

async function check(call, model) {
  let expected;
  try {
    expected = model();
  } catch (error) {
    if (!(error instanceof Refused)) throw error;
    const thrown = await (async () => call())().then(
      () => 'no error',
      (actual) => actual.code ?? actual,
    );
    return expect(thrown).toBe(error.code);
  }
  compare(await call(), expected);
}

const keepHandle = (world, target) => target && new Kept(Handle, world.handles, target);
const whileLive = (owner, model) => () => (owner.ended ? refuse('DISPOSED') : model());

function dispose(handle) {
  handle.ended = true;
  if (handle.id) handle.id.ended = true;
}

/** A new cell's model, and the arguments for its constructor. */
function blueprint(world, kind, number) {
  const cell = { kind, born: ++world.made };
  if (EMPTY.includes(kind)) return [cell, kind === 'Lazy' ? [lazyInit] : []];
  const [data, value] = newValue(world, cell, number);
  return [kind === 'Arc' ? { ...value, born: cell.born } : { ...cell, value }, [data]];
}

function abortWaits(wait) {
  const controller = new AbortController();
  const promise = wait({ signal: controller.signal });
  controller.abort(new Refused('ABORTED'));
  return promise;
}

/** A command on one of the things in `listOf(world)`, if there is any. */
const on =
  (listOf, run) =>
  (world, number, ...rest) => {
    const subject = recent(listOf(world), number);
    return subject && run(world, subject, ...rest);
  };
const onHandle = (run) => on((world) => world.handles.filter((handle) => handle.real), run);
const onPointer = (run) => on((world) => world.pointers, run);

function adopt(world, { target }, model) {
  return !target || world.unowned.delete(target) ? model() : refuse('DANGLING_POINTER');
}

export const commands = {
  create(world, a, b) {
    const [cell, args] = blueprint(world, pick(KINDS, a), b);
    const real = cell.kind === 'SharedBytes' ? cells.SharedBytes.alloc(8) : new cells[cell.kind](...args);
    world.handles.push({ real, target: cell });
  },

  method: onHandle((world, handle, a, b) => {
    const { real, target } = handle;
    const [call, model] = pick(Object.values(methods[target.kind]), a);
    const [data, value] = newValue(world, target, b);
    const tools = {
      world,
      abortWaits,
      pinned: EpochGuard.run,
      arc: recent(
        usable(world).filter((each) => each.target.kind === 'Arc'),
        b,
      ),
      pointer: recent(world.pointers, b) ?? { real: RawPtr.null() },
      dispose: () => dispose(handle),
      keepArc: (held) => keepHandle(world, held),
      keepGuard: () => new Kept(Object, world.guards, target),
      keepPointer: (pointee) => new Kept(RawPtr, world.pointers, pointee),
    };
    return check(
      () => call(real, data, tools),
      whileLive(handle, () => model(target, value, tools)),
    );
  }),

  clone: onHandle((world, handle) =>
    check(
      () => handle.real.clone(),
      whileLive(handle, () => keepHandle(world, handle.target)),
    ),
  ),
  equals: on(usable, (world, handle, a) => {
    const other = recent(usable(world), a);
    expect(handle.real.equals(other.real)).toBe(handle.target === other.target);
  }),
  dispose: onHandle((_, handle) => (handle.real.dispose(), dispose(handle))),
  forget: onHandle(
    (_, handle) => void Object.assign(handle, { weak: new WeakRef(handle.real), real: undefined }),
  ),

  async collect(world) {
    const forgotten = world.handles.filter((handle) => !handle.real && !handle.ended);
    if (forgotten.length === 0) return;
    for (const handle of forgotten) handle.ended = true;
    let rounds = 50;
    // V8 may keep a dead object through a collection, as when its compiler is at work on a function.
    while (forgotten.some(({ weak }) => weak.deref()) && rounds-- > 0) await collect();
    // Its end shows that the finalizers have run, even if the others change no count.
    new cells.Mutex();
    const expected = world.settle().cells;
    while (cells.stats().cells > expected && rounds-- > 0) await collect();
  },

  share: on(usable, (world, handle) => {
    const text = handle.real.share();
    if (handle.id && !handle.id.ended) return expect(text).toBe(handle.id.text);
    world.ids.push((handle.id = { text, target: handle.target }));
  }),
  transfer: on(usable, (world, handle) => {
    world.ids.push({ text: handle.real.transfer(), target: handle.target, once: true });
    dispose(handle);
  }),
  open: on(
    (world) => world.ids,
    (world, id, a, b) => {
      const kind = a % 5 === 0 ? pick(KINDS, b) : id.target.kind;
      return check(
        () => cells[kind].open(id.text, lazyInit),
        () => {
          if (id.ended) refuse('UNKNOWN_ID');
          if (kind !== id.target.kind) refuse('WRONG_KIND');
          id.ended = id.once;
          return keepHandle(world, id.target);
        },
      );
    },
  ),
  revoke: on(
    (world) => world.ids,
    (_, id) => {
      expect(cells.revoke(id.text)).toBe(!id.ended);
      id.ended = true;
    },
  ),

  named(world, a, b, c) {
    const name = `name ${a % 3}`;
    const existing = world.names.get(name);
    const kind =
      existing && b % 4
        ? existing.kind
        : pick(
            KINDS.filter((each) => cells[each].named),
            b,
          );
    const [cell, args] = blueprint(world, kind, c);
    return check(
      () => cells[kind].named(name, ...args),
      () => {
        if (existing && existing.kind !== kind) refuse('WRONG_KIND');
        world.names.set(name, existing ?? cell);
        return keepHandle(world, existing ?? cell);
      },
    );
  },
  unlink: (world, a) => expect(cells.unlink(`name ${a % 3}`)).toBe(world.names.delete(`name ${a % 3}`)),

  unlock: on(
    (world) => world.guards,
    async (world, guard, a, b) => {
      const { real, target } = guard;
      const [data, value] = newValue(world, target, b);
      await check(
        () => real.replace(data),
        whileLive(guard, () => target.value?.n),
      );
      if (a % 3) real.unlock();
      else real.rollback();
      if (guard.ended) return;
      Object.assign(target, { locked: false }, a % 3 && { value });
      guard.ended = true;
    },
  ),

  pin: (world) => void world.pins.push(new EpochGuard()),
  unpin: (world, a) => world.pins.splice(a % world.pins.length, 1)[0]?.dispose(),
  own(world) {
    const [data, value] = newValue(world, {}, 0);
    world.owneds.push({ real: new Owned(data), target: value });
    world.addressed.add(value);
  },
  drop: on(
    (world) => world.owneds,
    (_, owned) => (owned.real.dispose(), dispose(owned)),
  ),
  intoRaw: on(
    (world) => world.owneds,
    (world, owned) =>
      check(
        () => owned.real.intoRaw(),
        whileLive(owned, () => {
          owned.ended = true;
          world.unowned.add(owned.target);
          return new Kept(RawPtr, world.pointers, owned.target);
        }),
      ),
  ),
  fromRaw: onPointer((world, pointer) =>
    check(
      () => Owned.fromRaw(pointer.real),
      () => adopt(world, pointer, () => pointer.target && new Kept(Owned, world.owneds, pointer.target)),
    ),
  ),
  optionFromRaw: onPointer((world, pointer) =>
    check(
      () => AtomicOption.fromRaw(pointer.real),
      () =>
        adopt(world, pointer, () =>
          keepHandle(world, { kind: 'AtomicOption', born: ++world.made, value: pointer.target }),
        ),
    ),
  ),
  deref: on(
    (world) => world.pointers.filter(({ target }) => !target?.link),
    (world, { real, target }) =>
      check(
        () => EpochGuard.run((guard) => real.deref(guard)),
        () => (!target || world.addressed.has(target) ? target?.n : refuse('DANGLING_POINTER')),
      ),
  ),
};

/** Lets go of all that a sequence has left, in the model too. */
export async function endAll(world) {
  for (const guard of world.guards.splice(0)) guard.real.rollback();
  for (const { real, target } of world.pointers)
    if (world.unowned.delete(target)) Owned.fromRaw(real).dispose();
  for (const owned of world.owneds.splice(0)) owned.real.dispose();
  for (const pin of world.pins.splice(0)) pin.dispose();
  for (const id of world.ids.splice(0)) cells.revoke(id.text);
  for (const name of world.names.keys()) cells.unlink(name);
  world.names.clear();
  for (const handle of usable(world)) (handle.real.dispose(), dispose(handle));
  await commands.collect(world);
}
