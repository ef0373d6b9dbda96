const FREE = 0;
const HELD = 1;
const CONTENDED = 2;

/** The three-state futex mutex on a SharedArrayBuffer, with the number that it guards. */
export class SharedMutex {
  readonly word: Int32Array;
  readonly value: Float64Array;

  constructor(readonly buffer = new SharedArrayBuffer(64)) {
    this.word = new Int32Array(buffer, 0, 1);
    this.value = new Float64Array(buffer, 8, 1);
  }

  lock(): void {
    if (Atomics.compareExchange(this.word, 0, FREE, HELD) === FREE) return;
    while (Atomics.exchange(this.word, 0, CONTENDED) !== FREE) Atomics.wait(this.word, 0, CONTENDED);
  }

  unlock(): void {
    if (Atomics.exchange(this.word, 0, FREE) === CONTENDED) Atomics.notify(this.word, 0, 1);
  }
}
