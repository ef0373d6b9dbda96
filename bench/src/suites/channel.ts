// Channel beside a MessagePort, a ring buffer and a worker pool. A receiver adds up `one`, which is always 1.
import { MessageChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { AtomicOption, Channel, type Id } from 'atomic-cells';
import { Piscina } from 'piscina';
import { Crew, now } from '../harness/crew.js';
import { race } from '../harness/loops.js';
import { check, type Entrant, interleave, quick, type Row } from '../harness/rows.js';
import { config, type Sample, small } from '../harness/values.js';
import { JsonRing } from '../peers/json-ring.js';

const CAPACITY = 1024;
const ROUNDS = 15;
const VALUES: [name: string, value: Sample, count: number][] = [
  ['a 3-field record', small(), 20_000],
  ['a 1 KB string in a record', { one: 1, text: 'x'.repeat(1024) } as Sample, 10_000],
  ['a 1 KB config', config(), 2000],
];

function pollPort(port: MessagePort): Sample {
  for (;;) {
    const received = receiveMessageOnPort(port);
    if (received !== undefined) return received.message as Sample;
  }
}

const stepsOf = (count: number): number => (quick ? 100 : count);

/** The time for each of `count` steps. `run` gives how many were right. */
function timed(
  name: string,
  count: number,
  run: (count: number) => Promise<number>,
  limit?: number,
): Entrant {
  const steps = stepsOf(count);
  async function sample(): Promise<number> {
    const start = now();
    check(name, await run(steps), steps);
    return (now() - start) / steps;
  }
  return { name, limit, sample };
}

// ---- One thread

function stepping(channel: Channel<Sample>, value: Sample) {
  return (count: number): number => {
    let sum = 0;
    for (let step = 0; step < count; step++) {
      channel.send(value);
      sum += (channel.receive() as Sample).one;
    }
    return sum;
  };
}

async function oneThread(name: string, value: Sample): Promise<Row> {
  const { port1, port2 } = new MessageChannel();
  function throughPort(count: number): number {
    let sum = 0;
    for (let step = 0; step < count; step++) {
      port1.postMessage(value);
      sum += pollPort(port2).one;
    }
    return sum;
  }
  // The floor: the value is encoded, stored and decoded, with no queue.
  const option = new AtomicOption<Sample>();
  function throughOption(count: number): number {
    let sum = 0;
    for (let step = 0; step < count; step++) {
      option.store(value);
      sum += (option.take() as Sample).one;
    }
    return sum;
  }
  const contenders = [
    { name: 'atomic-cells', loop: stepping(new Channel(CAPACITY), value) },
    { name: 'MessagePort', limit: 0.5, loop: throughPort },
    { name: 'our `AtomicOption`: `store` and `take`', loop: throughOption },
  ];
  const row = await race(`Send and receive ${name} on one thread`, contenders, 31);
  port1.close();
  return row;
}

// ---- Two threads. These functions run on the worker.

let peerPort: MessagePort;

export function keepPort(port: MessagePort): void {
  peerPort = port;
}

export function receiveBlocking(id: Id<Channel<Sample>>, count: number): number {
  using channel = Channel.open(id);
  let sum = 0;
  for (let step = 0; step < count; step++) sum += (channel.receive() as Sample).one;
  return sum;
}

export async function receiveAwaiting(id: Id<Channel<Sample>>, count: number): Promise<number> {
  using channel = Channel.open(id);
  let sum = 0;
  for await (const { one } of channel) if ((sum += one) === count) break;
  return sum;
}

export function echoPolling(count: number): number {
  let sum = 0;
  for (let step = 0; step < count; step++) {
    const value = pollPort(peerPort);
    peerPort.postMessage(value);
    sum += value.one;
  }
  return sum;
}

/** With `echo`, each value is sent back. */
export function receiveListening(count: number, echo: boolean): Promise<number> {
  let sum = 0;
  return new Promise((resolve) => {
    peerPort.on('message', function listener(value: Sample) {
      if (echo) peerPort.postMessage(value);
      if ((sum += value.one) < count) return;
      peerPort.off('message', listener);
      resolve(sum);
    });
  });
}

export function receiveFromRing(storage: SharedArrayBuffer, count: number): number {
  const ring = new JsonRing(storage);
  let sum = 0;
  for (let step = 0; step < count; step++) sum += (ring.receive() as Sample).one;
  return sum;
}

export async function echo(
  requestsId: Id<Channel<Sample>>,
  repliesId: Id<Channel<Sample>>,
  count: number,
  blocking: boolean,
): Promise<void> {
  using requests = Channel.open(requestsId);
  using replies = Channel.open(repliesId);
  for (let step = 0; step < count; step++) {
    replies.send((blocking ? requests.receive() : await requests.receiveAsync()) as Sample);
  }
}

/** The floor of a stream: the receiver empties a channel that was filled beforehand, so it shares nothing. */
function receiverAlone(
  value: Sample,
  count: number,
  receive: (id: Id<Channel<Sample>>, count: number) => Promise<number>,
): Entrant {
  const channel = new Channel<Sample>(Infinity);
  const receiving = timed('our receiver alone', count, (steps) => receive(channel.share(), steps));
  return {
    name: receiving.name,
    sample() {
      for (let step = 0; step < stepsOf(count); step++) channel.send(value);
      return receiving.sample();
    },
  };
}

async function* streams(crew: Crew, port: MessagePort): AsyncGenerator<Row> {
  using channel = new Channel<Sample>(CAPACITY);
  const storage = JsonRing.storage(1 << 20);
  const ring = new JsonRing(storage);
  for (const [name, value, count] of VALUES) {
    const sending = (send: () => void, receive: (count: number) => Promise<number>) => (steps: number) => {
      const received = receive(steps);
      for (let step = 0; step < steps; step++) send();
      return received;
    };
    const post = (): void => port.postMessage(value);
    const runs = {
      blocking: sending(
        () => channel.send(value),
        (steps) => crew.ask(0, receiveBlocking, channel.share(), steps),
      ),
      async async(steps: number): Promise<number> {
        const received = crew.ask(0, receiveAwaiting, channel.share(), steps);
        for (let step = 0; step < steps; step++) await channel.sendAsync(value);
        return received;
      },
    };
    const peers = Object.entries({
      'MessagePort with a listener': sending(post, (steps) => crew.ask(0, receiveListening, steps, false)),
      'ringbuf.js with JSON, polled': sending(
        () => ring.send(value),
        (steps) => crew.ask(0, receiveFromRing, storage, steps),
      ),
    }).map(([peer, run]) => timed(peer, count, run, 0.6));
    for (const [way, run] of Object.entries(runs)) {
      const floor = receiverAlone(value, count, (id, steps) =>
        way === 'blocking'
          ? crew.ask(0, receiveBlocking, id, steps)
          : crew.ask(0, receiveAwaiting, id, steps),
      );
      const entrants = [timed('atomic-cells', count, run), ...peers, floor];
      yield interleave(`Stream ${name} to another thread, ${way}`, entrants, ROUNDS);
    }
  }
}

async function roundTrip(crew: Crew, port: MessagePort, blocking: boolean): Promise<Row> {
  using requests = new Channel<Sample>(1);
  using replies = new Channel<Sample>(1);
  const value = small();
  async function throughChannels(count: number): Promise<number> {
    const echoed = crew.ask(0, echo, requests.share(), replies.share(), count, blocking);
    let sum = 0;
    for (let step = 0; step < count; step++) {
      requests.send(value);
      sum += ((blocking ? replies.receive() : await replies.receiveAsync()) as Sample).one;
    }
    await echoed;
    return sum;
  }
  async function throughPort(count: number): Promise<number> {
    const echoed = blocking ? crew.ask(0, echoPolling, count) : crew.ask(0, receiveListening, count, true);
    let sum = 0;
    let resume: (value: Sample) => void;
    const listener = (reply: Sample): void => resume(reply);
    if (!blocking) port.on('message', listener);
    for (let step = 0; step < count; step++) {
      port.postMessage(value);
      sum += (blocking ? pollPort(port) : await new Promise<Sample>((resolve) => (resume = resolve))).one;
    }
    port.off('message', listener);
    await echoed;
    return sum;
  }
  const entrants = [
    timed('atomic-cells', 1000, throughChannels),
    timed(blocking ? 'MessagePort, polled' : 'MessagePort with a listener', 1000, throughPort, 1.25),
  ];
  return await interleave(`A round trip between two threads, ${blocking ? 'blocking' : 'async'}`, entrants);
}

// ---- Jobs

/** Piscina's task. */
export function task({ one }: Sample): number {
  return one;
}

export function consumeJobs(id: Id<Channel<Sample>>, total: Int32Array): void {
  void Channel.open(id).consumeAsync(async ({ one }) => Atomics.add(total, 0, one));
}

async function jobs(): Promise<Row> {
  const crew = new Crew(import.meta.url, 4);
  const pool = new Piscina({ filename: import.meta.url, name: task.name, minThreads: 4, maxThreads: 4 });
  const channel = new Channel<Sample>(CAPACITY);
  const total = new Int32Array(new SharedArrayBuffer(4));
  await crew.all(consumeJobs, channel.share(), total);
  const value = small();
  async function throughChannel(count: number): Promise<number> {
    for (let step = 0; step < count; step++) await channel.sendAsync(value);
    await channel.idleAsync();
    return Atomics.exchange(total, 0, 0);
  }
  // As many tasks are outstanding as the channel holds.
  async function throughPool(count: number): Promise<number> {
    let [started, sum] = [0, 0];
    const lane = async (): Promise<void> => {
      while (started++ < count) sum = ((await pool.run(value)) as number) + sum;
    };
    await Promise.all(Array.from({ length: CAPACITY }, lane));
    return sum;
  }
  const entrants = [timed('atomic-cells', 5000, throughChannel), timed('Piscina', 5000, throughPool, 1 / 4)];
  const row = await interleave('A job through `consumeAsync`, from one thread to four', entrants, ROUNDS);
  await Promise.all([crew.dismiss(), pool.destroy()]);
  return row;
}

export default async function* channels(): AsyncGenerator<Row> {
  for (const [name, value] of VALUES) yield oneThread(name, value);
  const crew = new Crew(import.meta.url, 1);
  const { port1, port2 } = new MessageChannel();
  await crew.ask(0, keepPort, port2);
  yield* streams(crew, port1);
  for (const blocking of [true, false]) yield roundTrip(crew, port1, blocking);
  await crew.dismiss();
  yield jobs();
}
