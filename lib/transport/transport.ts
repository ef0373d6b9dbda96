// Carries values to the addon and back. A call has three steps:
//
//   1. stage(value), if a value goes in, encodes it. This is the only step that runs user code (getters).
//   2. transact(operation) makes the native call. The addon copies the staged bytes into a new Value. It copies an
//      outgoing value into the inline buffer, or into the receive buffer if the value is large or has links. If
//      the receive buffer is too small, the addon changes nothing and answers NoRoom, and the call is repeated
//      with a larger buffer.
//   3. receivePrivate(), receiveShared() or receiveEntry(), if a value comes out, decodes it.
//
// Numbers and `undefined` skip the encoding, and travel in the registers. A long string is the call's return
// value. If the thread has a snapshot of the value, the call returns the snapshot.
import { addon, confirm, registerBlock, registers, type ValueOperation } from '../runtime/addon';
import { CellError } from '../runtime/errors';
import { NativeResource } from '../runtime/resource';
import { outOfLine } from '../runtime/out-of-line';
import { Form, INLINE_BUFFER_SIZE, type Kind, Register, SHORT_KEY_LENGTH } from '../runtime/protocol';
import { decode, hasMutableParts } from '../values/decoding/decode';
import { Input } from '../values/decoding/reader';
import { encode, type Encoded } from '../values/encoding/encode';
import type { Link } from '../values/format';
import { describeLinks, embedder, receiveLinks } from './links';
import { reserveBinary } from './reserve';
import { cacheAsLatest, cacheWeakly, takeLatest } from './snapshots';

const NO_LINKS: readonly Link[] = [];
const NO_RECEIVE_BUFFER = new Input(Buffer.alloc(0));

const inlineBuffer = new Input(
  Buffer.from(registerBlock, registers.byteLength + SHORT_KEY_LENGTH, INLINE_BUFFER_SIZE),
);
let defaultReceiveBuffer = new Input(Buffer.allocUnsafeSlow(64 * 1024));
let receiveBuffer = defaultReceiveBuffer;
let stagedBytes: Uint8Array | undefined;
let stagedLinks: Uint8Array | undefined;
let stagedAttachments: Uint8Array | undefined;
/** What the last call returned, until it is received. */
let returnedValue: unknown;

export function stage(value: unknown): void {
  if (typeof value === 'number') {
    registers[Register.InForm] = Form.Number;
    registers[Register.InNumber] = value;
  } else if (value === undefined) {
    registers[Register.InForm] = Form.Undefined;
  } else {
    stageEncoded(value);
  }
}

const stageEncoded = outOfLine((value: unknown): void => {
  stageEncoding(encode(value, embedder), typeof value === 'string');
});

export function stageEncoding({ bytes, size, links, attachedBytes }: Encoded, isString = false): void {
  stagedLinks = links.length === 0 ? undefined : describeLinks(links, isString);
  stagedAttachments = attachedBytes;
  stagedBytes = bytes;
  registers[Register.InForm] = Form.Encoded;
  registers[Register.InNumber] = size;
  registers[Register.InLinks] = links.length;
}

export function stageArc(arc: NativeResource): void {
  registers[Register.InNumber] = arc.live();
  registers[Register.InForm] = Form.Arc;
}

export function stageNothing(): void {
  registers[Register.InForm] = Form.None;
}

/** Like transact(), but the staged value stays staged for another attempt, until unstage(). */
export function attempt(operation: ValueOperation, target: number, first = 0, second = 0): number {
  registers[Register.Target] = target;
  registers[Register.First] = first;
  registers[Register.Second] = second;
  for (;;) {
    registers[Register.OutForm] = Form.None;
    const returned = operation(receiveBuffer.bytes, stagedBytes, stagedLinks, stagedAttachments);
    confirm();
    if (returned !== undefined) returnedValue = returned;
    if ((registers[Register.OutForm] as Form) !== Form.NoRoom) return registers[Register.Result];
    makeRoom();
  }
}

export function unstage(): void {
  stagedBytes = stagedLinks = stagedAttachments = undefined;
}

/** Calls an operation that takes or gives a value, and returns the Result register. */
export function transact(operation: ValueOperation, target: number, first = 0, second = 0): number {
  const result = attempt(operation, target, first, second);
  if (stagedBytes !== undefined) unstage();
  return result;
}

/** For a hot path that calls the addon without transact(). It must handle NoRoom, and what the call returns. */
export function currentReceiveBuffer(): Uint8Array {
  return receiveBuffer.bytes;
}

/** Allocates what the last call has asked for with NoRoom. */
function makeRoom(): void {
  try {
    if (registers[Register.OutLinks] !== 0) reserveBinary(receiveBuffer.view);
    else receiveBuffer = new Input(Buffer.allocUnsafeSlow(registers[Register.OutNumber]));
  } catch (cause) {
    throw new CellError('ERR_CELL_LIMIT', 'Out of memory for a copy of the value; the cell is unchanged.', {
      cause,
    });
  }
}

/** The buffer that holds the delivered encoding. Call::fits_inline applies the same test. */
function deliveredInput(): Input {
  const fitsInline =
    registers[Register.OutNumber] <= INLINE_BUFFER_SIZE && registers[Register.OutLinks] === 0;
  return fitsInline ? inlineBuffer : receiveBuffer;
}

/** Whether the delivered value holds anything that cannot be frozen. Call it before the value is received. */
export function sharedHasMutableParts(): boolean {
  const form = registers[Register.OutForm] as Form;
  if (form === Form.Returned) return registers[Register.OutNumber] !== 0;
  return form === Form.Encoded && hasMutableParts(deliveredInput());
}

/** Decodes the delivered value as a mutable copy. Its handles are the caller's own, and are added to `nested`. */
export function receivePrivate(nested?: Disposable[]): unknown {
  const form = registers[Register.OutForm] as Form;
  if (form === Form.Number) return registers[Register.OutNumber];
  return form === Form.Encoded ? decodePrivate(nested) : undefined;
}

/** The delivered value as a snapshot: the one frozen copy that this thread's readers share. */
export function receiveShared(): unknown {
  return (registers[Register.OutForm] as Form) === Form.Encoded ? decodeShared() : receiveUnencoded();
}

/** The delivered value of a map's entry, frozen. */
export function receiveEntry(): unknown {
  return (registers[Register.OutForm] as Form) === Form.Encoded ? decodeEntry() : receiveUnencoded();
}

/** A frozen copy of the delivered encoding, which no other reader gets. */
export function receiveUncached(): unknown {
  return decodeDelivered(deliveredInput(), true, undefined);
}

function receiveUnencoded(): unknown {
  const form = registers[Register.OutForm] as Form;
  if (form === Form.Number) return registers[Register.OutNumber];
  const returned = returnedValue;
  returnedValue = undefined;
  return form === Form.Returned ? returned : undefined;
}

const decodePrivate = outOfLine((nested: Disposable[] | undefined): unknown =>
  decodeDelivered(deliveredInput(), false, nested),
);

const decodeShared = outOfLine((): unknown => {
  const input = deliveredInput();
  const serial = registers[Register.OutSerial];
  const latest = takeLatest(serial);
  if (latest !== undefined) return latest;
  const mutable = hasMutableParts(input);
  const snapshot = decodeDelivered(input, true, undefined);
  if (input === inlineBuffer) cacheAsLatest(snapshot, serial, mutable);
  else cacheWeakly(snapshot, serial, mutable);
  return snapshot;
});

/**
 * A small value of a map is decoded about as quickly as it is cached. A value with mutable parts is never cached:
 * the caller could write to it, and two reads of an unchanged entry must be equal.
 */
const decodeEntry = outOfLine((): unknown => {
  const input = deliveredInput();
  const serial = registers[Register.OutSerial];
  const mutable = hasMutableParts(input);
  const snapshot = decodeDelivered(input, true, undefined);
  if (!mutable && input !== inlineBuffer) cacheWeakly(snapshot, serial, false);
  return snapshot;
});

function decodeDelivered(input: Input, frozen: boolean, nested: Disposable[] | undefined): unknown {
  const size = registers[Register.OutNumber];
  const count = registers[Register.OutLinks];
  receiveBuffer = defaultReceiveBuffer;
  if (count === 0) return decode(input, size, NO_LINKS, frozen, embedder);
  // Making a handle can run async hooks. A hook that reads a cell must not overwrite `input`, so it is
  // left an empty receive buffer, which its call replaces with a new one.
  const usual = defaultReceiveBuffer;
  let links;
  try {
    receiveBuffer = defaultReceiveBuffer = NO_RECEIVE_BUFFER;
    links = receiveLinks(input, size, count, frozen, nested);
  } finally {
    receiveBuffer = defaultReceiveBuffer = usual;
  }
  return decode(input, size, links, frozen, embedder);
}

/** Creates a native object that holds the value `source`. If `source` is a NativeResource, returns it instead. */
export function create(
  kind: Kind,
  source: unknown,
  stageIt: (value: unknown) => void = stage,
  second = 0,
): NativeResource {
  if (NativeResource.is(source)) return source;
  stageIt(source);
  return new NativeResource(kind, transact(addon.create, 0, kind, second));
}

/** A private copy of the last value written, without locking. */
export function peek(resource: NativeResource, nested?: Disposable[]): unknown {
  transact(addon.readPrivate, resource.live());
  return receivePrivate(nested);
}
