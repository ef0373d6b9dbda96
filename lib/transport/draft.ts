// What the callback of an update starts from, when the value holds binary data. That cannot be frozen, so
// the thread's snapshot may have been written to, and the callback may write to its argument.
import { types } from 'node:util';
import { registers } from '../runtime/addon';
import { Form, Register } from '../runtime/protocol';
import { isStaged, receiveFresh, receiveShared, stage, unstage } from './transport';

function childrenOf(object: object): Iterable<unknown> {
  if (types.isMap(object)) return [...object.keys(), ...object.values()];
  if (types.isSet(object)) return object;
  return types.isNativeError(object) ? [object.cause] : (Object.values(object) as unknown[]);
}

/**
 * Of a snapshot with mutable parts. False if the snapshot itself will do, whose parts the callback may then
 * compare by identity: a RegExp needs no draft, since `lastIndex` is never stored.
 */
export function needsDraft(snapshot: object): boolean {
  const found = new Set([snapshot]);
  for (const object of found) {
    if (ArrayBuffer.isView(object) || types.isArrayBuffer(object)) return true;
    for (const child of childrenOf(object)) if (typeof child === 'object' && child !== null) found.add(child);
  }
  return false;
}

/** A frozen copy of a stored value that no other code has seen. */
export class Draft {
  readonly value: unknown;
  readonly #bytes: Buffer;

  private constructor({ value, bytes }: { value: unknown; bytes: Buffer }) {
    this.value = value;
    this.#bytes = bytes;
  }

  /** After a call that delivers a private copy. `undefined` if that is no longer the value with this serial. */
  static receive(serial: number): Draft | undefined {
    if ((registers[Register.OutForm] as Form) !== Form.Encoded) return undefined;
    if (registers[Register.OutSerial] === serial) return new Draft(receiveFresh());
    receiveShared(); // The handles in it must find an owner.
    return undefined;
  }

  /** For a callback that has returned its argument. Stages that if it has been written to. */
  stageIfChanged(): boolean {
    stage(this.value);
    if (!isStaged(this.#bytes)) return true;
    unstage();
    return false;
  }
}
