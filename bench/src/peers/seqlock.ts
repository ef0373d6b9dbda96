const HEADER = 8;

/** JSON in a SharedArrayBuffer behind a sequence number, for one writer. Each thread caches its parse. */
export class Seqlock<T> {
  /** The sequence number, odd during a write, then the length. */
  readonly #header: Int32Array;
  readonly #text: Buffer;
  #seen = -1;
  #value: T | undefined;

  constructor(readonly buffer: SharedArrayBuffer) {
    this.#header = new Int32Array(buffer, 0, 2);
    this.#text = Buffer.from(buffer, HEADER);
  }

  static of<T>(value: T): Seqlock<T> {
    const lock = new Seqlock<T>(new SharedArrayBuffer(HEADER + Buffer.byteLength(JSON.stringify(value))));
    lock.store(value);
    return lock;
  }

  store(value: T): void {
    const json = JSON.stringify(value);
    Atomics.add(this.#header, 0, 1);
    Atomics.store(this.#header, 1, this.#text.write(json));
    Atomics.add(this.#header, 0, 1);
  }

  get(): T {
    return Atomics.load(this.#header, 0) === this.#seen ? (this.#value as T) : this.#parse();
  }

  #parse(): T {
    for (;;) {
      const sequence = Atomics.load(this.#header, 0);
      if (sequence % 2 !== 0) continue;
      const json = this.#text.toString('utf8', 0, Atomics.load(this.#header, 1));
      if (Atomics.load(this.#header, 0) !== sequence) continue;
      this.#seen = sequence;
      return (this.#value = JSON.parse(json) as T);
    }
  }
}
