// The encoding of a value. Numbers are little-endian.
//
// save() writes encodings to its file as they are, so this is part of format 1 of that file, which every later
// release must read: see docs/file-format.md. No number below may change its meaning, nor may the order of
// ERROR_TYPES or VIEW_TYPES. A new tag or type needs a new format number, so that an older release refuses the file.
//
//   encoding = textStart:u32 flags:u8 value block*
//   value    = tag operands                  (see Tag)
//   block    = (length * 2 + wide):uint characters
//
// uint    Unsigned LEB128, below 2^32.
// string  A value that is a string. Unless it is Inline or attached, its characters are the next ones in the
//         blocks, which begin at textStart and hold Latin-1, or UTF-16 if wide. Many strings share a block, so
//         that they cross into native code together; no string spans two.
// shape   An object's keys: see shape-descriptor.ts.
//
// An encoding comes with a list of links, for the parts of the value that are stored outside it: the package's
// own handles, and attachments. An attachment is a string or an ArrayBuffer longer than Limit.Unattached.
//
// Objects are numbered in the order in which their tags appear, and so are shapes.
//
// An encoding depends on the value alone, never on what a thread has cached, and a decoded copy encodes to
// the bytes that it came from, unless they have Gaps. So equal bytes and links mean an unchanged value.

export const enum Flag {
  /** Some object's number is used. */
  References = 1,
  /** The value holds binary data or a RegExp, which freezing does not protect. */
  MutableParts = 2,
  /** Some shape's number is used. */
  KnownShapes = 4,
  /** A getter deleted a property or element before its turn. */
  Gaps = 8,
  /** The value holds a Word, which means nothing to another process. save() leaves such a value out. */
  Words = 16,
}

export const enum Tag {
  Undefined,
  Null,
  False,
  True,
  /** u16 */
  Uint16,
  /** i32 */
  Int32,
  /** f64 */
  Double,
  /** length:uint */
  String,
  /** index:uint into the links */
  AttachedString,
  /** negative:u8 magnitude:u64 */
  ShortBigInt,
  /** negative:u8 hexadecimal:string */
  BigInt,
  /** In place of a property or element that a getter deleted before its turn. */
  Absent,
  /** objectNumber:uint */
  Reference,
  /** shape, then a value for each key */
  NewShape,
  /** shapeNumber:uint, then a value for each key */
  KnownShape,
  /** count:uint key:string* value*, for an object whose keys look like data */
  Dictionary,
  /** length:uint value* */
  Array,
  /** length:uint count:uint key:string* value*, for an array with holes or named properties */
  KeyedArray,
  /** count:uint (value value)* */
  Map,
  /** count:uint value* */
  Set,
  /** f64 */
  Date,
  /** source:string flags:string */
  RegExp,
  /** value, a primitive */
  Boxed,
  /** type:u8 stack:value message:value cause:value; type indexes ERROR_TYPES, the last two may be Absent */
  Error,
  /** name:string message:string stack:value */
  DOMException,
  /** size:uint bytes */
  ArrayBuffer,
  /** index:uint into the links */
  AttachedArrayBuffer,
  /** maxByteLength:f64 size:uint bytes */
  ResizableArrayBuffer,
  /** type:u8 byteOffset:uint extent:uint buffer:value; extent is length + 1, or 0 to track the buffer */
  View,
  /** index:uint into the links */
  Link,
  /** f64 */
  Word,
  /** Plus the length of a Latin-1 string, up to Limit.InlineLength. Its characters follow. */
  Inline = 0x37,
  /** Plus a whole number below 64. */
  Small = 0x40,
  /** Plus a string's length, below 128. */
  Text = 0x80,
}

export const enum Limit {
  Bytes = 256 * 1024 * 1024,
  Depth = 1000,
  InlineLength = 8,
  ShapeKeys = 128,
  ShapeKeyLength = 120,
  /** Up to this length, copying a string or binary data costs less than an attachment does. */
  Unattached = 4096,
}

/** The encoder's link to an attachment. The decoder gets the string or the ArrayBuffer in its place. */
export class Attachment {
  constructor(
    readonly content: 'binary' | 'latin1' | 'utf16le',
    readonly size: number,
  ) {}
}

/** What the decoder is given for a link. */
export type Link = object | string;

export const FLAGS_OFFSET = 4;
export const HEADER_SIZE = 5;

/** Whether a key may be an array index, which V8 stores apart from named properties. */
export function startsWithDigit(key: string): boolean {
  const initial = key.charCodeAt(0);
  return initial >= 0x30 && initial <= 0x39;
}

export const ERROR_TYPES: readonly ErrorConstructor[] = [
  Error,
  EvalError,
  RangeError,
  ReferenceError,
  SyntaxError,
  TypeError,
  URIError,
];

/** The first of VIEW_TYPES. */
export const enum ViewType {
  Buffer,
  Uint8Array,
  DataView,
}

export const VIEW_TYPES: readonly string[] = [
  'Buffer',
  'Uint8Array',
  'DataView',
  'Int8Array',
  'Uint8ClampedArray',
  'Int16Array',
  'Uint16Array',
  'Int32Array',
  'Uint32Array',
  'Float16Array',
  'Float32Array',
  'Float64Array',
  'BigInt64Array',
  'BigUint64Array',
];

export type ViewConstructor = {
  new (buffer: ArrayBuffer, byteOffset: number, length?: number): ArrayBufferView;
  readonly BYTES_PER_ELEMENT?: number;
};

/** For each of VIEW_TYPES, if this engine has it. */
export const VIEW_CONSTRUCTORS = VIEW_TYPES.map(
  (name) => Reflect.get(globalThis, name === 'Buffer' ? 'Uint8Array' : name) as ViewConstructor | undefined,
);
