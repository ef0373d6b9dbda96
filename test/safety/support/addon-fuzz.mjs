// Random calls straight to the addon. They run on a worker, whose end must release all that they hold.
import { setImmediate as turn } from 'node:timers/promises';
import { sharedNumbers } from '../../../scripts/support/protocol.mjs';
import { randomFrom } from './run.mjs';

const { enums, constants } = sharedNumbers();
const { Register, Kind, Status } = enums;
const [TARGET, FIRST, SECOND, THIRD, KEY, RESULT, EXTRA, IN_FORM, IN_NUMBER, IN_LINKS] = [
  'Target',
  'First',
  'Second',
  'Third',
  'Key',
  'Result',
  'Extra',
  'InForm',
  'InNumber',
  'InLinks',
].map((name) => Register.indexOf(name));
const KINDS = Kind.length;

/** The operations that act on a hold, with those that give one and the register that it comes in. */
const HOLDS = [
  { ends: /^(unlock|unlockNumber|guardRead)$/, gives: /^(tryLock|lock)$/, from: TARGET },
  { ends: /^permitsRelease$/, gives: /^permits(Try|Acquire)/, from: TARGET },
  { ends: /^keyUnlock$/, gives: /^key(TryLock|Lock)$/, from: EXTRA },
  // So has a channel's outcome Done.
  { ends: /^delivery/, gives: /^channel(Receive|TakeJob|Drain|TakeFailed)$/, from: EXTRA },
  // A loader's role has the number of the status Acquired.
  { ends: /^load/, gives: /GetOrLoad$|StartRefresh$/, from: EXTRA },
];
/** The operations that wait in a FairQueue. Their token is in Second, and a poll's is in First. */
const QUEUED = /^(lock|locked\w+|keyLock|permitsAcquire|channel(Send|Receive|TakeJob|Idle))$/;
const FAMILIES = {
  map: 'AtomicMap',
  key: 'KeyedMutex',
  permits: 'Semaphore',
  number: 'AtomicNumber',
  channel: 'Channel',
  file: 'SaveFile',
};
const SAVED_KINDS = ['AtomicMap', 'Channel', 'AtomicArc', 'AtomicNumber'];
const FILE_HEADER = Buffer.from('\x89CELLS\r\n\x01\0\0\0', 'latin1');
const KEY_FORMS = [0, 1, constants.ShortKeyLength, constants.NumberKey, constants.LongKey];

const CALLS = 80_000;
const NUMBERS = [
  NaN,
  -1,
  -0,
  0.5,
  Infinity,
  -Infinity,
  2 ** 28,
  2 ** 31,
  2 ** 32,
  2 ** 53 - 1,
  2 ** 53,
  2 ** 64,
  1e300,
];
const NAMES = ['', 'a', '\ud800', 'n'.repeat(1000)];

class Raised {
  constructor(code) {
    this.code = code;
  }
}
function raise(code) {
  throw new Raised(code);
}

function oddArguments() {
  const detached = new Uint8Array(64);
  structuredClone(detached.buffer, { transfer: [detached.buffer] });
  const shrunk = new Uint8Array(new ArrayBuffer(64, { maxByteLength: 64 }), 0, 64);
  shrunk.buffer.resize(1);
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  return [
    ...[undefined, null, 1, 1n, Symbol(), {}, [], () => {}, proxy, ...NAMES],
    ...[
      detached,
      shrunk,
      new Uint8Array(0),
      new Uint8Array(3),
      new Uint8Array(99).subarray(1),
      new ArrayBuffer(8),
    ],
    ...[new Float64Array(9), new DataView(new ArrayBuffer(8)), new Uint8Array(new SharedArrayBuffer(16))],
  ];
}

export async function fuzz({ file, round }, { require }) {
  const binary = require(file);
  const badAttaches = [[], [1], [raise], [{}, raise]].map((args) => {
    try {
      return binary.attach(...args);
    } catch (error) {
      return error.code;
    }
  });
  const addon = binary.attach(raise, () => {});
  const block = addon.viewRegisters();
  const registers = new Float64Array(block, 0, Register.indexOf('Count'));
  const keyAndInlineBuffer = new Uint8Array(block, registers.byteLength);
  const names = Object.keys(addon);
  const below = randomFrom(round);
  const pick = (list) => list[below(list.length)];
  const latest = (list, count) => list.at(-1 - below(count)) ?? 0;
  const odd = oddArguments();
  const [handles, addresses, ids, refused] = [[], [], [], new Set()];
  const holds = HOLDS.map((sort) => ({ ...sort, holders: [] }));
  const made = Kind.map(() => []);
  const worked = Object.fromEntries(names.map((name) => [name, 0]));

  function call(name, operands, args = []) {
    registers.set(operands);
    try {
      const returned = addon[name].apply(pick(odd), args);
      worked[name]++;
      return { returned };
    } catch (error) {
      if (!(error instanceof Raised)) throw error;
      refused.add(error.code);
    }
  }

  // Values link to nothing else, so that no cycle keeps memory.
  call('bytesAlloc', [0, 8]);
  const leaf = registers[RESULT];
  const attachment = () => -below(70 * constants.AttachmentSizeUnit);
  const link = () =>
    below(5)
      ? pick([leaf, leaf, attachment()])
      : pick(NUMBERS.filter((number) => number !== leaf && number !== 2 ** 28));

  const garbage = () =>
    [pick(NUMBERS), latest(handles, 999) + below(2), latest(addresses, 99), below(20)][below(4)];
  const mostly = (likely) => (below(12) ? likely : garbage());
  const receiveBuffer = new Uint8Array(256);

  /** Stores a value of one byte with a text attachment of 64, and reads it back to get the attachment's handle. */
  function openAttachment() {
    const operands = Array(registers.length).fill(0);
    Object.assign(operands, { [FIRST]: Kind.indexOf('Arc'), [IN_FORM]: 3, [IN_NUMBER]: 1, [IN_LINKS]: 1 });
    const links = Float64Array.of(-(64 * constants.AttachmentSizeUnit + 1 + below(2)));
    call('create', operands, [
      receiveBuffer,
      new Uint8Array(1),
      new Uint8Array(links.buffer),
      new Uint8Array(64),
    ]);
    call('readShared', [registers[RESULT]], [receiveBuffer]);
    return new DataView(receiveBuffer.buffer).getFloat64(1, true);
  }

  /** Sends a number to a new channel, and takes it as a job, which random calls seldom do. Gives the delivery. */
  function openJob() {
    const operands = Array(registers.length).fill(0);
    Object.assign(operands, { [IN_FORM]: 2, [IN_NUMBER]: 1 });
    call('create', operands.with(FIRST, Kind.indexOf('Channel')).with(SECOND, 1), [receiveBuffer]);
    operands[TARGET] = registers[RESULT];
    for (const name of ['channelSend', 'channelTakeJob']) call(name, operands, [receiveBuffer]);
    return registers[EXTRA];
  }

  for (let count = 0; count < CALLS; count++) {
    const name = below(8) ? pick(names) : 'create';
    const operands = Array.from(registers, garbage);
    operands[TARGET] = mostly(latest(handles, 12));
    const family = Kind.indexOf(FAMILIES[/^[a-z]+/.exec(name)[0]]);
    if (family >= 0) operands[TARGET] = mostly(latest(made[family], 2));
    for (const { ends, holders } of holds) if (ends.test(name)) operands[TARGET] = mostly(latest(holders, 4));
    operands[FIRST] = mostly(below(/create|open/.test(name) ? KINDS : 3));
    operands[SECOND] = mostly(below(2));
    operands[THIRD] = mostly(name === 'create' ? 200 * below(3) : below(4));
    operands[KEY] = mostly(pick(KEY_FORMS));
    keyAndInlineBuffer.fill(below(2));
    operands[IN_FORM] = mostly(below(5));
    operands[IN_NUMBER] = mostly(operands[IN_FORM] === 4 ? latest(handles, 12) : below(64));
    operands[IN_LINKS] = mostly(below(3));
    if (/^attachment/.test(name)) operands[TARGET] = mostly(openAttachment());
    if (name === 'deliveryFail' && below(2)) operands[TARGET] = openJob();
    if (name === 'fileAddCell') operands[FIRST] = mostly(latest(made[Kind.indexOf(pick(SAVED_KINDS))], 4));
    if (name === 'fileStartPass') operands[FIRST] = mostly(1000);
    if (/deref|FromRaw/.test(name)) operands[FIRST] = mostly(latest(addresses, 4));
    // These would only be slow: waits of 100 ms, and gigabytes for AddressSanitizer to map.
    if ((/^(onceObserve|loadBlock)/.test(name) || QUEUED.test(name)) && operands[FIRST] > 0)
      operands[FIRST] = 0.001;
    if (name === 'bytesAlloc' && operands[FIRST] < 2 ** 50) operands[FIRST] %= 1e5;
    // Most channels must stay open, or few would ever hold a value.
    if (name === 'channelClose' && below(8)) continue;
    if (name === 'release' && operands[TARGET] === leaf) continue;

    if ((QUEUED.test(name) || name.endsWith('Poll')) && below(2)) {
      const [target, token] = [operands[TARGET], operands[QUEUED.test(name) ? SECOND : FIRST]];
      call('beginWait', [target, token, below(2)], [pick(odd)]);
    }

    const likely = [
      receiveBuffer,
      new Uint8Array(64),
      new Uint8Array(Float64Array.of(link(), link()).buffer),
      new Uint8Array(64),
    ];
    if (name === 'attachmentCopy') likely[0] = new Uint8Array(64);
    if (name === 'fileRead') likely[0] = FILE_HEADER;
    if (/Id$/.test(name)) likely[0] = latest(ids, 4);
    if (name === 'listen') likely[0] = () => {};
    if (/cacheWeakly|watchNested/.test(name)) likely[0] = {};
    if (/Name$|LongKey|AddCell/.test(name)) likely[0] = pick(NAMES);
    const args = likely.map((each) => (below(10) ? each : pick(odd)));
    const outcome = call(name, operands, args.slice(0, below(20) ? 4 : below(4)));
    if (outcome === undefined) continue;

    for (const { gives, from, holders } of holds) {
      if (gives.test(name) && Status[registers[RESULT]] === 'Acquired') holders.push(registers[from]);
    }
    if (name === 'create') made[Math.trunc(operands[FIRST])].push(registers[RESULT]);
    if (name === 'issueId') ids.push(outcome.returned);
    else if (/IntoRaw|Address/.test(name)) addresses.push(registers[RESULT]);
    else if (name === 'exclusiveTake') handles.push(registers[EXTRA]);
    else if (/^(create|clone|open|pin|bytesAlloc|bytesFrom|arcLoad|arcSwap)|FromRaw/.test(name))
      handles.push(registers[RESULT]);
    // Native code must trust nothing in memory that JavaScript can see.
    if (outcome.returned instanceof ArrayBuffer) new Uint8Array(outcome.returned).fill(below(256));
    if (count % 1000 === 0) await turn();
  }

  // These outlive a thread.
  for (const id of ids) call('revokeId', [], [id]);
  for (const name of NAMES) call('unlinkName', [], [name]);
  for (const address of addresses) call('ownedFromRaw', [0, address]);
  call('keepAlive', [0, 0]);
  return { worked, refused: [...refused], badAttaches };
}
