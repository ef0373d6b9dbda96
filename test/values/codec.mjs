// The encoder and the decoder without the addon, for tests of the codec alone.
import { createRequire } from 'node:module';

const require = createRequire(import.meta.url);
const encoder = require('../../out/lib/values/encoding/encode.js');
const decoder = require('../../out/lib/values/decoding/decode.js');
const { Input } = require('../../out/lib/values/decoding/reader.js');
const { Attachment } = require('../../out/lib/values/format.js');

export const seed = Number(process.env.ATOMIC_CELLS_SEED ?? 20_240_229);
export const soak = process.env.ATOMIC_CELLS_SOAK === '1';

export const hasMutableParts = (bytes) => decoder.hasMutableParts({ bytes });
export const { limits } = require('../../out/lib/values/generate.js');

export class Link {
  marker = Symbol('not for posting');
  ended = false;
}

export class Word {
  constructor(word) {
    this.word = word;
  }
}

const embedder = {
  embed(object) {
    if (object instanceof Word) return { as: 'word', word: object.word };
    if (!(object instanceof Link)) return undefined;
    return object.ended ? { as: 'refused', code: 'ERR_CELL_DISPOSED', reason: 'has ended.' } : { as: 'link' };
  },
  revive: (word) => new Word(word),
};

/** As the addon would store it: each attachment is replaced by a copy of its bytes, with what they hold. */
export function encode(value) {
  const { bytes, size, links, attachedBytes } = encoder.encode(value, embedder);
  let offset = 0;
  const detach = ({ size, content }) => ({
    attached: attachedBytes.buffer.slice(offset, (offset += size)),
    content,
  });
  return {
    bytes: Buffer.from(bytes.buffer.slice(0, size)),
    links: links.map((link) => (link instanceof Attachment ? detach(link) : link)),
  };
}

/** The buffers that the encoder filled for `value`. */
export function buffersFor(value) {
  const { bytes, attachedBytes } = encoder.encode(value, embedder);
  return { bytes, attachedBytes };
}

export function decode({ bytes, links }, frozen = false) {
  const receive = ({ attached, content }) =>
    content === 'binary' ? attached.slice(0) : Buffer.from(attached).toString(content);
  const received = links.map((link) => ('attached' in link ? receive(link) : link));
  return decoder.decode(new Input(bytes), bytes.length, received, frozen, embedder);
}

/** Wipes the bytes afterwards, as a reused receive buffer would be. */
export function copy(value, frozen = false) {
  const encoded = encode(value);
  const result = decode(encoded, frozen);
  encoded.bytes.fill(0xaa);
  return result;
}

export function thrownBy(action) {
  try {
    action();
  } catch (thrown) {
    return thrown;
  }
  throw new Error('Nothing was thrown.');
}

export function nest(levels, wrap) {
  let value = 1;
  for (let i = 0; i < levels; i++) value = wrap(value);
  return value;
}
