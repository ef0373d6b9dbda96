// Stands for the network between clients and a server on loopback. It can delay, throttle, lose and cut
// what passes, and lead new connections to another server.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { HOST } from './server.mjs';

const TICK = 5;

/** One client's connection. */
class Link {
  isTracking = false;
  /** Once set, both directions lose all data, with no error. */
  isSilent = false;
  /** All that the client has sent. */
  sent = '';
  #relay;
  #held;
  /** Replies that are on their way, each with the time at which it arrived from the server. */
  #travelling = [];

  constructor(relay, client, upstream) {
    this.#relay = relay;
    this.client = client;
    this.upstream = upstream;
  }

  /** What the server sends from here on waits for release(). */
  hold() {
    this.#held ??= [];
  }

  release() {
    const held = this.#held;
    this.#held = undefined;
    for (const data of held) this.reply(data);
  }

  reply(data) {
    if (this.#held) this.#held.push(data);
    else if (!this.isSilent) this.#deliver(data);
  }

  #deliver(data) {
    const { delay, bytesPerTick } = this.#relay;
    if (this.#travelling.length === 0 && delay === 0 && bytesPerTick === Infinity) this.client.write(data);
    else if (this.#travelling.push({ data, at: performance.now() }) === 1) void this.#deliverSlowly();
  }

  async #deliverSlowly() {
    while (this.#travelling.length > 0 && !this.client.destroyed) {
      await sleep(TICK);
      let room = this.#relay.bytesPerTick;
      for (let next; room > 0 && (next = this.#travelling[0]);) {
        if (performance.now() < next.at + this.#relay.delay) break;
        const part = next.data.subarray(0, room);
        this.client.write(part);
        room -= part.length;
        next.data = next.data.subarray(part.length);
        if (next.data.length === 0) this.#travelling.shift();
      }
    }
  }

  cut() {
    this.client.destroy();
    this.upstream.destroy();
  }
}

export class Relay {
  links = new Set();
  /** While this is set, each new link is silent. */
  silencesNewLinks = false;
  /** Milliseconds that each reply takes. */
  delay = 0;
  /** How many bytes of replies each link carries in 5 ms. */
  bytesPerTick = Infinity;
  /** The server's port for new links. As with a name in DNS, open links stay where they are. */
  port;
  /** How many links there have been. */
  accepted = 0;
  #server;
  #trigger;

  static async start(port) {
    const relay = new Relay();
    relay.#server = createServer({ noDelay: true }, (client) => relay.#accept(client));
    relay.port = port;
    await once(relay.#server.listen(0, HOST), 'listening');
    relay.url = `redis://${HOST}:${relay.#server.address().port}`;
    return relay;
  }

  get tracking() {
    return [...this.links].filter((link) => link.isTracking);
  }

  /** The links that carry reads and writes. */
  get commands() {
    return [...this.links].filter((link) => !link.isTracking);
  }

  /** Resolves with the link on which the server next sends `text`, and holds that link from there. */
  holdFrom(text) {
    return new Promise((resolve) => (this.#trigger = { text, resolve }));
  }

  /** The present links stay silent for good, as when a firewall has forgotten them. */
  silence() {
    this.silencesNewLinks = true;
    for (const link of this.links) link.isSilent = true;
  }

  dispose() {
    for (const link of this.links) link.cut();
    this.#server.close();
  }

  #accept(client) {
    this.accepted++;
    const upstream = connect({ port: this.port, host: HOST, noDelay: true });
    const link = new Link(this, client, upstream);
    link.isSilent = this.silencesNewLinks;
    this.links.add(link);
    for (const socket of [client, upstream]) {
      socket.on('error', () => {}).on('close', () => (link.cut(), this.links.delete(link)));
    }
    client.on('data', (data) => {
      link.sent += data;
      link.isTracking ||= data.includes('BCAST');
      if (!link.isSilent) upstream.write(data);
    });
    upstream.on('data', (data) => {
      if (this.#trigger && data.includes(this.#trigger.text)) {
        link.hold();
        this.#trigger.resolve(link);
        this.#trigger = undefined;
      }
      link.reply(data);
    });
  }
}
