// What each cell does when calls come one at a time: `op(state, arg)` gives `[next state, result]`, or
// nothing if the call would wait. Values are numbers, and no two writes have the same one.

/** A slot that may be empty: AtomicRaw, AtomicOption, AtomicTake, ExclusiveCell, once cells, IDs, names. */
export const slot = {
  read: (held) => [held, held],
  isEmpty: (held) => [held, held === undefined],
  store: (_, value) => [value, undefined],
  swap: (held, value) => [value, held],
  clear: (held) => [undefined, held !== undefined],
  tryStore: (held, value) => [held ?? value, held === undefined],
  getOrInit: (held, value) => [held ?? value, held ?? value],
  failToInit: (held) => [held, held ?? 'failed'],
  compareExchange: (held, [expected, value]) =>
    held === expected ? [value, `wrote over ${held}`] : [held, `found ${held}`],
};

const counted =
  (op) =>
  ({ held, version }, arg) => {
    const [next, out] = slot[op](held, arg);
    return [{ held: next, version: version + Number(next !== held) }, out];
  };

/** An AtomicArc. */
export const versioned = {
  ...Object.fromEntries(['read', 'store', 'swap', 'compareExchange'].map((op) => [op, counted(op)])),
  version: (state) => [state, state.version],
};

const unlessLocked = (busy, op) => (state, arg) => (state.locked ? [state, busy] : op(state, arg));
const onceUnlocked = (op) => (state, arg) => (state.locked ? undefined : op(state, arg));
const needing = (full, op) =>
  unlessLocked('busy', (state, arg) =>
    (state.held !== undefined) === full ? op(state, arg) : [state, 'fill'],
  );
const acquire = ({ held }) => [{ held, locked: true }, held];
const exchange = ({ held }, value) => [{ held: value }, held];

/** TryLock, Mutex, OptionLock and TakeCell. */
export const lock = {
  tryLock: unlessLocked('busy', acquire),
  lock: onceUnlocked(acquire),
  unlock: (state, value) => (state.locked ? [{ held: value }, undefined] : undefined),
  rollback: ({ held, locked }) => (locked ? [{ held }, undefined] : undefined),
  isLocked: (state) => [state, Boolean(state.locked)],

  tryGet: needing(true, acquire),
  tryLockNone: needing(false, acquire),
  tryTake: needing(true, exchange),
  tryClone: needing(true, (state) => [state, state.held]),
  tryFill: needing(false, exchange),
  isSomeUnlocked: unlessLocked(false, (state) => [state, state.held !== undefined]),
  isNoneUnlocked: unlessLocked(false, (state) => [state, state.held === undefined]),

  take: unlessLocked(undefined, exchange),
  borrow: unlessLocked(undefined, (state) =>
    state.held === undefined ? [state, undefined] : acquire(state),
  ),
  put: onceUnlocked((_, value) => [{ held: value }, undefined]),
  replace: onceUnlocked(exchange),
};

const writing = (op) => (state, arg) => {
  const [held, out] = op(state.held, arg);
  return [{ held, loading: state.loading && 'overtaken' }, out];
};
const reading = (op) => (state) => [state, op(state.held)[1]];

/** One key of an AtomicMap. A load is two calls: `claim` up to the start of its init, and `fill` from its end. */
export const entry = {
  read: reading(slot.read),
  isEmpty: reading(slot.isEmpty),
  ...Object.fromEntries(['store', 'swap', 'clear', 'tryStore'].map((op) => [op, writing(slot[op])])),
  // An even number stands for an object.
  add: writing((held, delta) => (held % 2 === 0 ? [held, 'refused'] : Array(2).fill((held ?? 0) + delta))),
  claim(state) {
    if (state.held !== undefined) return [state, state.held];
    return state.loading ? undefined : [{ loading: 'alone' }, 'claimed'];
  },
  fill: ({ held, loading }, value) => [
    loading === 'alone' ? { held: value, loadedNothing: value === undefined } : { held },
    value,
  ],
  // A waiter gets `undefined` only at the end of a load that gave it.
  shareAbsence: (state) => (state.loadedNothing ? [state, undefined] : undefined),
};

const whileLive = {
  read: (state) => [state, state.held],
  isEmpty: (state) => [state, state.held === undefined],
  store: (_, value) => [{ held: value, isBrief: true }, undefined],
  tryStore: (state, value) =>
    state.held === undefined ? [{ held: value, isBrief: true }, true] : [state, false],
  take: ({ held }) => [{}, held],
  touch: ({ held }) => [{ held }, held !== undefined],
  change: (state, value) => [{ ...state, held: state.held && value }, state.held],
  extend: ({ held }, value) => [{ held: held && value }, held],
};

/**
 * One key of an AtomicMap whose entries expire. A stored entry is brief: it may expire before any call, and then
 * stays absent. `touch` and `extend` give a ttl that outlasts the test, and `change` keeps the deadline.
 */
export const expiringEntry = Object.fromEntries(
  Object.entries(whileLive).map(([name, op]) => [
    name,
    (state, arg, out) => {
      const outcome = op(state, arg);
      return outcome[1] !== out && state.isBrief ? op({}, arg) : outcome;
    },
  ]),
);

/** A Semaphore, as its count of free permits. */
export const permits = {
  tryLock: (free, need) => (need > free ? [free, 'busy'] : [free - need, 'taken']),
  lock: (free, need) => (need > free ? undefined : [free - need, 'taken']),
  unlock: (free, count) => [free + count, undefined],
  read: slot.read,
};

/** An AtomicNumber. Its sums may repeat. */
export const number = { ...slot, add: (held, delta) => [held + delta, held + delta] };

export const CHANNEL_CAPACITY = 3;
const withQueued = (state, queued) => ({ ...state, queued });

/** A Channel. A job is two calls: `take` up to the start of its callback, and `putBack` from its throw. */
export const channel = {
  trySend(state, value) {
    if (state.closed) return [state, 'closed'];
    const fits = state.queued.length < CHANNEL_CAPACITY;
    return [fits ? withQueued(state, [...state.queued, value]) : state, fits];
  },
  take: (state) => [withQueued(state, state.queued.slice(1)), state.queued[0]],
  putBack: (state, value) => [withQueued(state, [value, ...state.queued]), undefined],
  drain: (state) => [withQueued(state, []), state.queued.join()],
  size: (state) => [state, state.queued.length],
  close: (state) => [{ ...state, closed: true }, undefined],
};
