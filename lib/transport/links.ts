// The parts of a value that are stored outside its encoding. A handle is stored as a link: a counted reference
// from the value to the handle's native object. So is an attachment (a long string or large binary data), whose
// native object is made with the value. A pointer is stored as a number.
import { addon, call, callFor, callWith } from '../runtime/addon';
import { OTHER_LOAD } from '../runtime/arguments';
import { NativeResource } from '../runtime/resource';
import { ATTACHMENT_SIZE_UNIT, Content, Kind, WHOLE_VALUE_FLAG } from '../runtime/protocol';
import { EMBED, RESOURCE, THIS_LOAD } from '../runtime/symbols';
import type { Input } from '../values/decoding/reader';
import { Attachment, type Link } from '../values/format';
import type { Embedder, Embedding } from '../values/embedder';
import { allocateBinary, takeReserved } from './reserve';

const wrappers: ((resource: NativeResource) => Disposable)[] = [];
let revivePointer: (address: number) => object;

export function defineWrapper(kind: Kind, wrapper: (resource: NativeResource) => Disposable): void {
  wrappers[kind] = wrapper;
}

export function wrap(resource: NativeResource): Disposable {
  return wrappers[resource.kind](resource);
}

export function definePointer(revive: typeof revivePointer): void {
  revivePointer = revive;
}

/** The Embedding of one of the package's objects that cannot leave its thread, such as a guard. */
export function refusal(reason: string): Embedding {
  return { as: 'refused', code: 'ERR_CELL_UNSHAREABLE', reason };
}

export const embedder: Embedder = {
  embed(object) {
    const embedding = (object as { [EMBED]?: () => Embedding })[EMBED]?.();
    if (embedding === undefined || embedding.as === 'refused' || THIS_LOAD in object) return embedding;
    return refusal(`is ${OTHER_LOAD}.`);
  },
  revive: (address) => revivePointer(address),
};

const CONTENT = { binary: Content.Binary, latin1: Content.Latin1, utf16le: Content.Utf16 };

/** Reused, because making a typed array costs more than storing a long string. */
const fewLinks = new DataView(new ArrayBuffer(8 * 64));
const fewLinksAsBytes = new Uint8Array(fewLinks.buffer);

/** The links of an encoded value as the addon takes them. See native/binding/runtime/protocol.h. */
export function describeLinks(links: readonly object[], isString: boolean): Uint8Array {
  const size = 8 * links.length;
  const numbers = size <= fewLinks.byteLength ? fewLinks : new DataView(new ArrayBuffer(size));
  links.forEach((link, index) => {
    const number =
      link instanceof Attachment
        ? -(link.size * ATTACHMENT_SIZE_UNIT + (isString ? WHOLE_VALUE_FLAG : 0) + CONTENT[link.content])
        : (link as { [RESOURCE](): NativeResource })[RESOURCE]().live();
    numbers.setFloat64(8 * index, number, true);
  });
  return numbers === fewLinks ? fewLinksAsBytes : new Uint8Array(numbers.buffer);
}

/** The byte offsets in a DeliveredLink: see native/binding/runtime/values.cc. */
const enum Delivered {
  Handle = 0,
  Kind = 8,
  BinarySize = 16,
  Size = 24,
}

/**
 * Turns the `count` links that the addon has listed at `start` into what the decoder needs. The objects that
 * it makes for handles are also added to `nested`.
 */
export function receiveLinks(
  { view }: Input,
  start: number,
  count: number,
  frozen: boolean,
  nested: Disposable[] | undefined,
): Link[] {
  const end = start + count * Delivered.Size;
  const links: Link[] = [];
  const reserved = takeReserved();
  let at = start;
  try {
    for (let binaries = 0; at < end; at += Delivered.Size) {
      const handle = view.getFloat64(at + Delivered.Handle, true);
      const kind: Kind = view.getFloat64(at + Delivered.Kind, true);
      const size = view.getFloat64(at + Delivered.BinarySize, true);
      if (kind !== Kind.Attachment) {
        const resource = new NativeResource(kind, handle);
        resource.nested = frozen;
        const object = wrap(resource);
        nested?.push(object);
        links.push(frozen ? Object.freeze(object) : object);
      } else if (size === 0) {
        links.push(callFor(addon.attachmentText, handle));
      } else {
        const ready = reserved?.[binaries++];
        const copy = ready?.length === size ? ready : allocateBinary(size);
        callWith(addon.attachmentCopy, copy, handle);
        links.push(copy.buffer);
      }
    }
  } finally {
    // After a failure, the remaining handles have no owner to release them.
    for (; at < end; at += Delivered.Size) call(addon.release, view.getFloat64(at + Delivered.Handle, true));
  }
  return links;
}
