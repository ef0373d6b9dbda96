// Sends the server a fixed load on loopback, and prints what it checked.
import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import type { Settings } from './app';
import { Connection, replyTo, report } from './checks';
import { pages } from './stores';
import type { ServerThreads } from './threads';

/** With `reusePort` the system picks the thread, so this connects until it has reached each of them. */
async function connectToEach({ ports }: ServerThreads, cookie: string): Promise<Connection[]> {
  const byThread = new Map<unknown, Connection>();
  for (let attempt = 0; attempt < 100 * ports.length; attempt++) {
    const connection = new Connection(ports[attempt % ports.length] ?? 0);
    const thread = (await connection.send('GET', '/', cookie)).headers['x-served-by'];
    if (byThread.has(thread)) connection.agent.destroy();
    else byThread.set(thread, connection);
    if (byThread.size === ports.length) return [...byThread.values()];
  }
  throw new Error(`Only ${byThread.size} of ${ports.length} threads answered.`);
}

/** Makes one visit through each connection. True if the session counted them all, from `before` on. */
async function countsVisits(connections: Connection[], cookie: string, before: number): Promise<boolean> {
  for (const [index, connection] of connections.entries()) {
    const { body } = await connection.send('POST', '/visits', cookie);
    if (body !== JSON.stringify({ user: 'ada', visits: before + index + 1 })) return false;
  }
  return true;
}

/** What the load has left in the server's state. */
export interface Traces {
  /** The cookie of a user who has made `visits` visits. */
  readonly ada: string;
  readonly visits: number;
  /** The cookie of a user who is over the limit. */
  readonly edsger: string;
  /** The cookie of a user for whom /pages/news gave `page`. */
  readonly grace: string;
  readonly page: string | undefined;
}

/** The threads have stopped when this resolves. */
export async function selfCheck(threads: ServerThreads, { limit }: Settings): Promise<Traces> {
  const connectToFirst = () => new Connection(threads.ports[0] ?? 0);
  const logIn = (user: string) => connectToFirst().logIn(user);
  const [ada, grace, edsger, probe] = await Promise.all([
    logIn('ada'),
    logIn('grace'),
    logIn('edsger'),
    logIn('probe'),
  ]);
  // A user who makes a request on each of many threads would run into the limit.
  const connect = async () => (await connectToEach(threads, probe)).slice(-Math.floor(limit / 2));
  let connections = await connect();
  const count = connections.length;
  const onEach = (path: string, cookie: string, times = 1) =>
    Promise.all(
      connections.flatMap((each) => Array.from({ length: times }, () => each.send('GET', path, cookie))),
    );

  report(`One session counted its visits to ${count} threads.`, await countsVisits(connections, ada, 0));

  const copies = await onEach('/pages/news', grace);
  const { loads } = pages.stats();
  report(
    `${count} threads were asked for one page at once. Times it was rendered: ${loads}.`,
    loads === 1 && copies.every(({ statusCode, body }) => statusCode === 200 && body === copies[0]?.body),
  );

  const statuses = (await onEach('/pages/news', edsger, Math.ceil((3 * limit) / count))).map(
    (each) => each.statusCode,
  );
  const [served, refused] = [200, 429].map((status) => statuses.filter((each) => each === status).length);
  report(
    `The limit of ${limit} was exact over all threads: ${served} requests served, ${refused} refused.`,
    served === limit && refused === statuses.length - limit,
  );

  const restarted = once(threads, 'restarted');
  await [...threads.workers][0]?.terminate();
  await restarted;
  connections = await connect();
  report(
    'A thread was terminated and replaced. The session, the count and the page outlived it.',
    (await countsVisits(connections, ada, count)) &&
      (await onEach('/pages/news', edsger)).every(({ statusCode }) => statusCode === 429) &&
      (await onEach('/pages/news', grace)).every(({ body }) => body === copies[0]?.body),
  );

  // The server's "100 Continue" shows that it has begun this request. The body follows after the order to stop.
  const headers = {
    cookie: await logIn('barbara'),
    'content-type': 'application/json',
    expect: '100-continue',
  };
  const slow = connectToFirst().begin('POST', '/login', headers);
  const stopAndFinish = async () => {
    await once(slow, 'continue');
    const stopped = threads.stop();
    await setTimeout(100);
    slow.end('{"user":"barbara"}');
    return stopped;
  };
  // A refusal can arrive together with the "100 Continue", so the wait for the reply starts at once.
  const [{ statusCode }, wasGraceful] = await Promise.all([replyTo(slow), stopAndFinish()]);
  report('The shutdown let a request in progress finish.', wasGraceful && statusCode === 200);
  return { ada, visits: 2 * count, edsger, grace, page: copies[0]?.body };
}
