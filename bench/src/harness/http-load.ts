// A load generator for the server suite, on loopback. It uses bare sockets, so that it takes little of the
// processor time that it shares with the server.
import { connect, type Socket } from 'node:net';
import { now } from './crew.js';
import { pick } from './keys.js';
import type { Pacer } from './pacer.js';
import { check } from './rows.js';

const PAGES = 20;

/** Gives a function that reads one header. Express capitalises the names, and Fastify does not. */
function header(name: string): (response: string) => string {
  const pattern = new RegExp(`\r\n${name}: ([^\r]*)`, 'i');
  return (response) => pattern.exec(response)?.[1] ?? '';
}

const contentLength = header('Content-Length');
const cookie = header('Set-Cookie');
const servedBy = header('X-Served-By');
const limit = header('X-RateLimit-Limit');
const remaining = header('X-RateLimit-Remaining');

/** One logged-in user, with one connection and one request at a time. Every answer is checked. */
export class User {
  readonly #socket: Socket;
  #received = '';
  #pending?: { resolve(response: string): void; reject(error: Error): void };
  #cookie = '';
  #requests = 0;
  #visits = 0;

  constructor(
    readonly name: string,
    port: number,
  ) {
    const fail = (error: Error) => this.#pending?.reject(error);
    const onread = {
      buffer: Buffer.alloc(16_384),
      callback: (length: number, buffer: Uint8Array) =>
        this.#receive((buffer as Buffer).toString('latin1', 0, length)),
    };
    this.#socket = connect({ host: '127.0.0.1', port, noDelay: true, onread })
      .setTimeout(30_000, () => fail(new Error('The server did not answer.')))
      .on('error', fail)
      .on('close', () => fail(new Error('The server closed a connection.')));
  }

  /** Returns the process and thread that serve this user. */
  async logIn(): Promise<string> {
    const body = JSON.stringify({ user: this.name });
    const response = await this.#send(
      'POST /login',
      `Content-Type: application/json\r\nContent-Length: ${body.length}\r\n\r\n${body}`,
    );
    this.#cookie = `Cookie: ${cookie(response).split(';')[0]}\r\n`;
    return servedBy(response);
  }

  /** Nine requests in ten read a cached page, and the tenth changes the session. Gives the time of the answer. */
  async request(): Promise<number> {
    const count = ++this.#requests;
    const isWrite = count % 10 === 0;
    const response = await (isWrite
      ? this.#send('POST /visits', 'Content-Length: 0\r\n\r\n')
      : this.#send(`GET /pages/${count % PAGES}`, '\r\n'));
    const answeredAt = now();
    const expected = isWrite
      ? `{"user":"${this.name}","visits":${++this.#visits}}`
      : `Hello, ${this.name}.\n${count % PAGES}, rendered`;
    check('The body', response.startsWith(expected, response.indexOf('\r\n\r\n') + 4), true);
    const used = Number(limit(response)) - Number(remaining(response));
    check('The rate limit', used, count);
    return answeredAt;
  }

  close(): void {
    this.#socket.destroy();
  }

  #send(line: string, rest: string): Promise<string> {
    return new Promise((resolve, reject) => {
      if (this.#socket.destroyed) throw new Error('The server closed a connection.');
      this.#pending = { resolve, reject };
      this.#socket.write(`${line} HTTP/1.1\r\nHost: localhost\r\n${this.#cookie}${rest}`, 'latin1');
    });
  }

  #receive(text: string): boolean {
    const response = (this.#received += text);
    const headEnd = response.indexOf('\r\n\r\n');
    if (headEnd >= 0 && response.length >= headEnd + 4 + Number(contentLength(response))) {
      this.#received = '';
      this.#pending?.resolve(response);
    }
    return true;
  }
}

/**
 * Logs in `perWorker` users on each of a server's threads or processes; `ports` has an item for each of those.
 * Where they share a port, the system spreads connections unevenly, which would add chance to the comparison.
 */
export async function logInUsers(ports: readonly number[], perWorker: number): Promise<User[]> {
  const wanted = ports.length * perWorker;
  const users: User[] = [];
  const counts = new Map<string, number>();
  for (let attempt = 0; users.length < wanted; attempt++) {
    if (attempt === 100 * wanted) throw new Error('Some of the workers get no connections.');
    const user = new User(`user-${attempt}`, ports[attempt % ports.length]);
    const worker = await user.logIn();
    const count = (counts.get(worker) ?? 0) + 1;
    counts.set(worker, count);
    if (count <= perWorker) users.push(user);
    else user.close();
  }
  return users;
}

/** Keeps every user busy for `ms`, and returns how many requests were answered. */
export async function load(users: readonly User[], ms: number): Promise<number> {
  const end = performance.now() + ms;
  let answered = 0;
  await Promise.all(
    users.map(async (user) => {
      for (; performance.now() < end; answered++) await user.request();
    }),
  );
  return answered;
}

/** Nanoseconds until a request was answered. */
export interface Latency {
  /** From when the generator issued it. This includes any wait behind the same user's previous request. */
  readonly fromIssue: number;
  /** From when it was due, which adds the time that the generator took to wake. */
  readonly fromSchedule: number;
}

/** A Poisson process: the nanoseconds from the start to each arrival. There is at least one. */
function arrivals(perSecond: number, ms: number): number[] {
  const times: number[] = [];
  for (let time = 0; time < ms * 1e6; time -= (Math.log(1 - Math.random()) * 1e9) / perSecond)
    times.push(time);
  return times;
}

/**
 * An open loop: for `ms`, requests are issued on a schedule that no answer affects. The users take turns in a
 * random order, so that a request does not favour the worker that is idle.
 */
export async function loadAtRate(
  users: readonly User[],
  pacer: Pacer,
  perSecond: number,
  ms: number,
): Promise<Latency[]> {
  const unplaced = [...users];
  const order = users.map(() => unplaced.splice(pick(unplaced.length), 1)[0]);
  const answers: Promise<number>[] = [];
  const latencies: Latency[] = [];
  await pacer.run(arrivals(perSecond, ms), (dueAt) => {
    const issuedAt = now();
    const user = order[answers.length % order.length];
    const previous = answers.at(-order.length) ?? Promise.resolve();
    const answer = previous.then(() => user.request());
    answers.push(answer);
    answer.then(
      (answeredAt) => latencies.push({ fromIssue: answeredAt - issuedAt, fromSchedule: answeredAt - dueAt }),
      () => {}, // Promise.all, below, reports the failure.
    );
  });
  await Promise.all(answers);
  return latencies;
}
