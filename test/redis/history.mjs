// What each key held in Redis and when, against which reads are checked afterwards.
import { now } from './support.mjs';

export class History {
  #states = new Map();

  /** A key's states in order. `null` stands for absent. */
  statesOf(key) {
    if (!this.#states.has(key)) this.#states.set(key, []);
    return this.#states.get(key);
  }

  /** Runs `action`, which gives the keys this value. */
  async change(keys, value, action) {
    const sent = now();
    await action();
    for (const key of keys) this.statesOf(key).push({ value, sent, answered: now() });
  }

  /** Whether the value was the key's at some time from maxStaleness before the read's start to its end. */
  isFresh({ key, value, start, end }, maxStaleness) {
    return this.statesOf(key).some(
      (state, index, states) =>
        state.value === value &&
        state.sent <= end &&
        (states[index + 1]?.answered ?? Infinity) > start - maxStaleness,
    );
  }
}
