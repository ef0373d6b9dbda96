// Each method of each cell, beside what it should do to a model from world.mjs.
//
// An entry is `[call, model]`. `call(handle, data, tools)` makes the real call. `model(cell, value, tools)`
// changes the model, and gives the result to expect, with each value as its number.

/** An error to expect. */
export class Refused {
  constructor(code) {
    this.code = `ERR_CELL_${code}`;
  }
}
export function refuse(code) {
  throw new Refused(code);
}

const current = (cell) => cell.value?.n;
function exchange(cell, value) {
  const old = current(cell);
  cell.value = value;
  return old;
}
const store = (cell, value) => void exchange(cell, value);
const take = (cell) => exchange(cell, undefined);
const fill = (cell, value) => (cell.value ??= value) === value;
const filled = (cell, value) => (cell.value ??= value).n;
const isEmpty = (cell) => cell.value === undefined;
const ok = (value) => ({ ok: true, value });
const failed = (error) => ({ ok: false, error });

const sole = (model) => (cell, value, tools) =>
  tools.world.isSoleOwner(cell) ? model(cell, value, tools) : refuse('NOT_UNIQUE');
const intoInner = [
  (handle) => handle.intoInner(),
  sole((cell, _, { dispose }) => (dispose(), current(cell))),
];

/** A callback that gives the old value and assigns the new one. */
const replacing = (data) => (ref) => {
  const old = ref.value;
  ref.value = data;
  return old;
};
const throwing = (data) => (ref) => {
  if (ref) ref.value = data;
  refuse('THROWN');
};

function lock(cell, _, { keepGuard }) {
  cell.locked = true;
  return keepGuard();
}
const blocking = (model) => (cell, value, tools) =>
  cell.locked ? refuse('REENTRANT') : model(cell, value, tools);
const trying = (need, model) => (cell, value, tools) => {
  if (cell.locked) return failed('Unavailable');
  return need(cell) ? ok(model(cell, value, tools)) : failed('FillState');
};
const isFull = (cell) => !isEmpty(cell);
const isLocked = [(handle) => handle.isLocked, (cell) => Boolean(cell.locked)];
const tryLock = (cell, value, tools) => (cell.locked ? undefined : lock(cell, value, tools));

const versioned = (model) => (cell, value, tools) => {
  cell.version = (cell.version ?? 0) + 1;
  return model(cell, value, tools);
};
const arcOut = (cell, _, { keepArc }) => keepArc(cell.value);
const swapArc = versioned((cell, value, tools) => {
  const old = arcOut(cell, value, tools);
  cell.value = value;
  return old;
});

export const methods = {
  Arc: { value: [(arc) => arc.value, (value) => value.n] },
  SharedBytes: { byteLength: [(bytes) => bytes.byteLength, () => 8] },
  AtomicArc: {
    get: [(handle) => handle.get(), current],
    load: [(handle) => handle.load(), arcOut],
    store: [(handle, data) => handle.store(data), versioned(store)],
    empty: [(handle) => handle.store(undefined), versioned((cell) => store(cell))],
    storeArc: [
      (handle, _, { arc }) => handle.store(arc?.real),
      versioned((cell, _, { arc }) => store(cell, arc?.target)),
    ],
    swap: [(handle, data) => handle.swap(data), swapArc],
    compareExchange: [
      (handle, data, { arc }) => handle.compareExchange(arc?.real, data),
      (cell, value, tools) =>
        cell.value === tools.arc?.target
          ? ok(swapArc(cell, value, tools))
          : failed(arcOut(cell, value, tools)),
    ],
    update: [(handle, data) => handle.update(() => data), versioned((cell, value) => (cell.value = value).n)],
    version: [(handle) => handle.version, (cell) => cell.version ?? 0],
    changed: [(handle) => handle.changed(1e6), (cell) => cell.version ?? 0],
    watch: [async (handle) => (await handle.watch().next()).value, current],
  },
  AtomicRaw: {
    isNull: [(handle) => handle.isNull(), (cell) => cell.pointee === undefined],
    swap: [
      (handle, _, { pointer, pinned }) => pinned((guard) => handle.swap(pointer.real, guard)),
      (cell, _, { pointer, keepPointer }) => {
        const old = keepPointer(cell.pointee);
        cell.pointee = pointer.target;
        return old;
      },
    ],
    load: [
      (handle, _, { pinned }) => pinned((guard) => handle.load(guard)),
      (cell, _, { keepPointer }) => keepPointer(cell.pointee),
    ],
  },
  AtomicOption: {
    store: [(handle, data) => handle.store(data), store],
    tryStore: [(handle, data) => handle.tryStore(data), fill],
    swap: [(handle, data) => handle.swap(data), exchange],
    take: [(handle) => handle.take(), take],
    getRaw: [
      (handle) => handle.getRaw(),
      (cell, _, { world, keepPointer }) => (
        cell.value && world.addressed.add(cell.value),
        keepPointer(cell.value)
      ),
    ],
    intoInner,
  },
  AtomicTake: {
    take: [(handle) => handle.take(), take],
    isTaken: [(handle) => handle.isTaken, isEmpty],
    insert: [(handle, data) => handle.insert(data), sole(exchange)],
  },
  ExclusiveCell: {
    take: [
      (handle) => handle.take(),
      (cell, _, tools) => (cell.taken ? undefined : ((cell.taken = true), tools.keepGuard())),
    ],
    isTaken: [(handle) => handle.isTaken, (cell) => Boolean(cell.taken)],
    getMut: [(handle, data) => handle.getMut(replacing(data)), sole(exchange)],
    intoInner,
  },
  TakeCell: {
    isNone: [(handle) => handle.isNone, isEmpty],
    take: [(handle) => handle.take(), take],
    put: [(handle, data) => handle.put(data), store],
    replace: [(handle, data) => handle.replace(data), exchange],
    map: [
      (handle, data) => handle.map(replacing(data)),
      (cell, value) => cell.value && exchange(cell, value),
    ],
    mapOrThrowing: [
      (handle, data) => handle.mapOr(0, throwing(data)),
      (cell) => (cell.value ? refuse('THROWN') : 0),
    ],
    modifyOrReplace: [
      (handle, data) => handle.modifyOrReplace(throwing(data), () => data),
      (cell, value) => (cell.value ? refuse('THROWN') : store(cell, value)),
    ],
  },
  TryLock: { tryLock: [(handle) => handle.tryLock(), tryLock], isLocked, intoInner },
  Mutex: {
    tryLock: [(handle) => handle.tryLock(), tryLock],
    lock: [(handle) => handle.lock(), blocking(lock)],
    withLock: [(handle, data) => handle.withLock(replacing(data)), blocking(exchange)],
    withLockThrowing: [(handle, data) => handle.withLock(throwing(data)), blocking(() => refuse('THROWN'))],
    withLockAsync: [
      (handle, data, { abortWaits }) =>
        abortWaits((options) => handle.withLockAsync(replacing(data), options)),
      (cell, value) => (cell.locked ? refuse('ABORTED') : exchange(cell, value)),
    ],
    isLocked,
    intoInner,
  },
  OptionLock: {
    tryLock: [(handle) => handle.tryLock(), trying(() => true, lock)],
    tryGet: [(handle) => handle.tryGet(), trying(isFull, lock)],
    tryLockNone: [(handle) => handle.tryLockNone(), trying(isEmpty, lock)],
    tryTake: [(handle) => handle.tryTake(), trying(isFull, take)],
    tryClone: [(handle) => handle.tryClone(), trying(isFull, current)],
    tryFill: [(handle, data) => handle.tryFill(data), trying(isEmpty, store)],
    lockAsync: [
      (handle, _, { abortWaits }) => abortWaits((options) => handle.lockAsync(options)),
      (cell, value, tools) => (cell.locked ? refuse('ABORTED') : lock(cell, value, tools)),
    ],
    isSomeUnlocked: [(handle) => handle.isSomeUnlocked, (cell) => !cell.locked && isFull(cell)],
    isLocked,
    intoInner,
  },
  OnceCell: {
    get: [(handle) => handle.get(), current],
    isInitialized: [(handle) => handle.isInitialized, isFull],
    set: [(handle, data) => handle.set(data), fill],
    tryInsert: [
      (handle, data) => handle.tryInsert(data),
      (cell, value) => (fill(cell, value) ? ok : failed)(current(cell)),
    ],
    getOrInit: [(handle, data) => handle.getOrInit(() => data), filled],
    getOrInitThrowing: [
      (handle) => handle.getOrInit(throwing()),
      (cell) => current(cell) ?? refuse('THROWN'),
    ],
    getOrInitAsync: [(handle, data) => handle.getOrInitAsync(async () => data), filled],
    wait: [(handle) => handle.wait({ timeout: 0 }), (cell) => current(cell) ?? refuse('TIMEOUT')],
    waitAsync: [
      (handle, _, { abortWaits }) => abortWaits((options) => handle.waitAsync(options)),
      (cell) => current(cell) ?? refuse('ABORTED'),
    ],
    getMut: [
      (handle, data) => handle.getMut(replacing(data)),
      sole((cell, value) => cell.value && exchange(cell, value)),
    ],
    take: [(handle) => handle.take(), sole(take)],
    intoInner,
  },
  Lazy: {
    get: [(handle) => handle.get(), current],
    force: [(handle) => handle.force(), (cell) => filled(cell, { kind: 'Arc', n: -1 })],
  },
};
