// What the threads share.
import { Channel } from 'atomic-cells';

export interface Webhook {
  id: number;
  url: string;
  event: { type: string };
}

/**
 * The waits are short so that the example ends in seconds. For a real receiver, try
 * `{ initial: 1000, max: 3_600_000 }`. A worker's end uses an attempt too, so leave some for that.
 */
export const webhooks = Channel.named<Webhook>('webhooks/outbox', 1000, {
  maxAttempts: 25,
  backoff: { initial: 20, max: 300 },
  maxFailed: 1000,
});
