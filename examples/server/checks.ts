// What the example's checks have in common: an HTTP client, and a line of output for each check.
import { once } from 'node:events';
import { Agent, type ClientRequest, type IncomingMessage, request } from 'node:http';
import { text } from 'node:stream/consumers';
import { HOST } from './threads';

/** Sends requests to one thread, since a connection stays with the thread that accepted it. */
export class Connection {
  readonly agent = new Agent({ keepAlive: true, maxSockets: 1 });

  constructor(readonly port: number) {}

  begin(method: string, path: string, headers: Record<string, string>): ClientRequest {
    const signal = AbortSignal.timeout(60_000);
    return request({ host: HOST, port: this.port, agent: this.agent, method, path, headers, signal });
  }

  send(method: string, path: string, cookie = '', body?: object): Promise<Reply> {
    const headers = { cookie, 'content-type': 'application/json' };
    return replyTo(this.begin(method, path, headers).end(body && JSON.stringify(body)));
  }

  /** Returns the session's cookie. */
  async logIn(user: string): Promise<string> {
    const { headers } = await this.send('POST', '/login', '', { user });
    return headers['set-cookie']?.[0]?.split(';')[0] ?? '';
  }
}

type Reply = Pick<IncomingMessage, 'statusCode' | 'headers'> & { body: string };

export async function replyTo(sent: ClientRequest): Promise<Reply> {
  const [response] = (await once(sent, 'response')) as [IncomingMessage];
  return { statusCode: response.statusCode, headers: response.headers, body: await text(response) };
}

export function report(line: string, ok: boolean): void {
  console.log(`${ok ? 'ok    ' : 'FAILED'} ${line}`);
  if (!ok) process.exitCode = 1;
}
