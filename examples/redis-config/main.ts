// With a URL, follows the key "config" and prints each value from a worker thread. With JSON too, sets it.
import { isMainThread, Worker } from 'node:worker_threads';
import { AtomicArc } from 'atomic-cells';
import { feed, publish } from './feed';

const KEY = 'config';
const config = AtomicArc.named<unknown>(KEY);

async function printChanges(): Promise<void> {
  for await (const value of config.watch()) if (value !== undefined) console.log(JSON.stringify(value));
}

async function main([url, json, ...rest]: string[]): Promise<void> {
  if (!url || !/^rediss?:\/\//.test(url) || rest.length > 0) {
    throw new Error('Usage: node out/examples/redis-config/main.js redis://HOST:PORT [JSON]');
  }
  if (json !== undefined) return await publish(url, KEY, JSON.parse(json));
  feed(config, { url, key: KEY, onError: (error) => console.error(String(error)) });
  new Worker(__filename);
}

(isMainThread ? main(process.argv.slice(2)) : printChanges()).catch((error: unknown) => {
  console.error(String(error));
  process.exitCode = 1;
});
