// What the tests of Channel share.
import { setImmediate as turn } from 'node:timers/promises';
import { Channel, waits } from 'atomic-cells';
import { counter, spawn } from '../support/threads.mjs';

export function channelOf(values, capacity = Infinity, options = undefined) {
  const channel = new Channel(capacity, options);
  for (const value of values) channel.send(value);
  return channel;
}

export function closedChannelOf(values, options) {
  const channel = channelOf(values, Infinity, options);
  channel.close();
  return channel;
}

export async function until(condition) {
  while (!condition()) await turn();
}

/** Resolves once `count` threads wait on channels. */
export const untilWaiting = (count) => until(() => waits().length === count);

/** A promise, and the functions that settle it. */
export function deferred() {
  const settlers = {};
  const promise = new Promise((resolve, reject) => Object.assign(settlers, { resolve, reject }));
  return { promise, ...settlers };
}

/**
 * Runs `consumer` on three threads, and terminates and replaces each at random moments. Once the channel is idle,
 * closes it and gives the number of threads terminated. Beside `data`, a consumer gets the channel's `id`, whether
 * to be `blocking`, and a counter of `steps` that it must advance. `below(n)` gives a random integer below n.
 */
export async function terminateConsumersUntilIdle(channel, consumer, data, below) {
  const id = channel.share();
  const steps = counter();
  let terminated = 0;
  async function replaceRepeatedly() {
    while (!channel.closed) {
      const thread = spawn(consumer, { ...data, id, steps, blocking: below(2) === 0 });
      await thread.next();
      const moment = Atomics.load(steps, 0) + below(500);
      await until(() => channel.closed || Atomics.load(steps, 0) >= moment);
      await thread.terminate();
      terminated++;
    }
  }
  await Promise.all([...[1, 2, 3].map(replaceRepeatedly), channel.idleAsync().then(() => channel.close())]);
  return terminated;
}
