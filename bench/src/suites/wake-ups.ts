// From a write until idle workers have been told of it, and what a blocked thread costs meanwhile.
import assert from 'node:assert';
import { BroadcastChannel, MessageChannel, type MessagePort } from 'node:worker_threads';
import { AtomicArc, type Id, Mutex } from 'atomic-cells';
import { Crew, now } from '../harness/crew.js';
import { check, type Entrant, interleave, quantile, quick, type Row } from '../harness/rows.js';
import { config } from '../harness/values.js';

type Message = number | { serial: number };

/** Workers count themselves off here. The last one notes the time. */
interface Board {
  readonly left: Int32Array;
  readonly serials: Int32Array;
  readonly time: Float64Array;
}

function acknowledge({ left, serials, time }: Board, message: Message): void {
  const serial = typeof message === 'number' ? message : message.serial;
  if (serial === 0) return;
  const arrived = now();
  Atomics.add(serials, 0, serial);
  if (Atomics.sub(left, 0, 1) > 1) return;
  time[0] = arrived;
  Atomics.store(left, 1, serial);
  Atomics.notify(left, 1);
}

export function watch(board: Board, id: Id<AtomicArc<Message>>): void {
  void (async () => {
    for await (const message of AtomicArc.open(id).watch()) acknowledge(board, message);
  })();
}

export function subscribe(board: Board, name: string): void {
  new BroadcastChannel(name).onmessage = (event) => acknowledge(board, (event as { data: Message }).data);
}

export function receive(board: Board, port: MessagePort): void {
  port.on('message', (message: Message) => acknowledge(board, message));
}

function newBoard(): Board {
  const buffer = new SharedArrayBuffer(24);
  return {
    left: new Int32Array(buffer, 0, 2),
    serials: new Int32Array(buffer, 8, 1),
    time: new Float64Array(buffer, 16),
  };
}

const nap = new Int32Array(new SharedArrayBuffer(4));

/** The median time from `publish` until all `readers` have the message. */
function latency(board: Board, readers: number, publish: (serial: number) => void): Entrant['sample'] {
  let serial = 0;
  return () => {
    const times = Array.from({ length: quick ? 5 : 75 }, () => {
      Atomics.wait(nap, 0, 0, 0.3); // Lets the readers fall idle.
      Atomics.store(board.serials, 0, 0);
      Atomics.store(board.left, 0, readers);
      const start = now();
      publish(++serial);
      while (Atomics.load(board.left, 1) !== serial) Atomics.wait(board.left, 1, serial - 1);
      check('The readers', Atomics.load(board.serials, 0), readers * serial);
      return board.time[0] - start;
    });
    return quantile(times, 0.5);
  };
}

async function watchers(crew: Crew, make: (serial: number) => Message): Promise<Entrant> {
  const board = newBoard();
  const cell = new AtomicArc<Message>(0);
  await crew.all(watch, board, cell.share());
  const sample = latency(board, crew.workers.length, (serial) => cell.store(make(serial)));
  return { name: 'atomic-cells', sample };
}

async function wakeOne(): Promise<Row> {
  const crew = new Crew(import.meta.url, 1);
  const board = newBoard();
  const { port1, port2 } = new MessageChannel();
  await crew.ask(0, receive, board, port2);
  const row = await interleave("From `store` to a watcher's wake-up", [
    await watchers(crew, (serial) => serial),
    { name: '`postMessage`', limit: 1.25, sample: latency(board, 1, (serial) => port1.postMessage(serial)) },
  ]);
  await crew.dismiss();
  return row;
}

async function publishToEight(): Promise<Row> {
  const crew = new Crew(import.meta.url, 8);
  const board = newBoard();
  const channel = new BroadcastChannel('config');
  await crew.all(subscribe, board, channel.name);
  const value = { serial: 0, ...config() };
  const make = (serial: number): Message => Object.assign(value, { serial });
  const row = await interleave('Publish a 1 KB config until 8 workers have read it', [
    await watchers(crew, make),
    { name: 'BroadcastChannel', limit: 1, sample: latency(board, 8, (n) => channel.postMessage(make(n))) },
    { ...(await watchers(crew, (serial) => serial)), name: 'our wake-ups alone, with a number to read' },
  ]);
  channel.close();
  await crew.dismiss();
  return row;
}

/** Processor time, for each second that `wait` lasts. */
function load(wait: (ms: number) => void): number {
  const [start, before] = [now(), process.cpuUsage()];
  wait(quick ? 30 : 250);
  const { user, system } = process.cpuUsage(before);
  return ((user + system) * 1e12) / (now() - start);
}

export function hold(id: Id<Mutex>): void {
  Mutex.open(id).lock();
}

async function blocked(): Promise<Row> {
  const crew = new Crew(import.meta.url, 1);
  const lock = new Mutex();
  await crew.ask(0, hold, lock.share());
  const block = (timeout: number): void => {
    assert.throws(() => lock.lock({ timeout }), { code: 'ERR_CELL_TIMEOUT' });
  };
  const spin = (ms: number): void => {
    for (const end = performance.now() + ms; performance.now() < end;)
      check('tryLock', lock.tryLock(), undefined);
  };
  const entrants = [
    { name: 'atomic-cells', sample: () => load(block) },
    { name: 'a thread that spins', limit: 1 / 100, sample: () => load(spin) },
  ];
  const row = await interleave('Processor time for a second blocked in `lock()`', entrants, 5);
  await crew.dismiss();
  return row;
}

export default async function* wakeUps(): AsyncGenerator<Row> {
  yield wakeOne();
  yield publishToEight();
  yield blocked();
}
