// Delivers webhooks until the channel has ended. The thread may be terminated between any two statements.
import { once } from 'node:events';
import { type IncomingMessage, request } from 'node:http';
import { parentPort } from 'node:worker_threads';
import type { Job } from 'atomic-cells';
import { type Webhook, webhooks } from './state';

const LONGEST_RETRY_AFTER_MS = 3_600_000;

/** The header is a number of seconds, or a date. It comes from another party, so the wait is bounded. */
function retryAfterOf(header: string | undefined): number | undefined {
  if (header === undefined) return undefined;
  const wait = /^\d+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now();
  return Number.isNaN(wait) ? undefined : Math.min(Math.max(wait, 0), LONGEST_RETRY_AFTER_MS);
}

async function deliver({ id, url, event }: Webhook, job: Job): Promise<void> {
  // A job may run twice, so the key lets the receiver ignore a second copy.
  const headers = { 'content-type': 'application/json', 'idempotency-key': String(id) };
  const sent = request(url, { method: 'POST', headers, signal: job.signal }).end(JSON.stringify(event));
  // An error that comes after the response must not end the thread.
  sent.on('error', () => undefined);
  const [response] = (await once(sent, 'response')) as [IncomingMessage];
  const status = response.resume().statusCode ?? 0;
  if (status >= 200 && status < 300) return;

  const wait = retryAfterOf(response.headers['retry-after']);
  if (wait !== undefined) job.retryAfter(wait);
  if (status === 410) job.noRetry();
  throw Object.assign(new Error(`${url} answered ${String(status)}.`), { status });
}

parentPort?.postMessage('started');
// Without onError, the first failure would end the call. The last error of each job stays in peekFailed().
void webhooks.consumeAsync(deliver, { concurrency: 8, jobTimeout: 1000, onError: () => undefined });
