// A proxy on loopback that stands for the network between a client and Redis, and that can be made to fail.
import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

export interface Link {
  readonly client: Socket;
  isTracking: boolean;
  isSilent: boolean;
}

export class Proxy {
  url = '';
  readonly links = new Set<Link>();
  /** The server's port for new links. */
  port: number;
  /** Milliseconds that a reply takes. */
  delay: number;
  bytesPerMs = Infinity;
  /** Whether a link loses all that it is given from now on. */
  silences: (link: Link) => boolean = () => false;
  onRequest: (data: Buffer) => void = () => undefined;

  constructor(port: number, delay: number) {
    this.port = port;
    this.delay = delay;
  }

  async listen(): Promise<void> {
    const server = createServer({ noDelay: true }, (client) => this.#accept(client)).listen(0, '127.0.0.1');
    await once(server, 'listening');
    this.url = `redis://127.0.0.1:${(server.address() as AddressInfo).port}`;
  }

  cutAll(): void {
    for (const { client } of this.links) client.destroy();
  }

  #accept(client: Socket): void {
    const server = connect({ port: this.port, host: '127.0.0.1', noDelay: true });
    const link = { client, isTracking: false, isSilent: false };
    const replies: { data: Buffer; at: number }[] = [];
    let lastTick = performance.now();
    const timer = setInterval(() => {
      const time = performance.now();
      let room = Math.ceil((time - lastTick) * this.bytesPerMs);
      lastTick = time;
      while (room > 0 && replies.length > 0 && time >= replies[0].at + this.delay) {
        const { data } = replies[0];
        client.write(data.subarray(0, room));
        if (room >= data.length) replies.shift();
        else replies[0].data = data.subarray(room);
        room -= data.length;
      }
    }, 2);
    this.links.add(link);
    client.on('data', (data: Buffer) => {
      link.isTracking ||= data.includes('BCAST');
      link.isSilent ||= this.silences(link);
      this.onRequest(data);
      if (!link.isSilent) server.write(data);
    });
    server.on('data', (data: Buffer) => link.isSilent || replies.push({ data, at: performance.now() }));
    const close = () => {
      clearInterval(timer);
      this.links.delete(link);
      client.destroy();
      server.destroy();
    };
    for (const socket of [client, server]) socket.on('error', close).on('close', close);
  }
}
