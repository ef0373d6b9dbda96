// The process of clients.test.mjs. It ends only if no timer or socket is left.
const Module = require('node:module');
const { setTimeout: sleep } = require('node:timers/promises');

const [host, url] = process.argv.slice(2);
const resolve = Module._resolveFilename;
Module._resolveFilename = (name, ...rest) =>
  resolve.call(Module, name.replace(/^redis(?=$|\/)/, host), ...rest);
const { createClient } = require('redis');
const { RedisMap } = require('atomic-cells/redis');

const subscriptions = new Set();

function connect(credentials, options) {
  const credentialsProvider = {
    type: 'streaming-credentials-provider',
    onReAuthenticationError() {},
    async subscribe(listener) {
      subscriptions.add(listener);
      return [await credentials, { dispose: () => subscriptions.delete(listener) }];
    },
  };
  const redis = { url, credentialsProvider, pingInterval: 3_600_000 };
  return RedisMap.connect('map', { redis, prefix: 'p:', timeout: 3_600_000, onError() {}, ...options });
}

async function main() {
  const admin = await createClient({ url }).connect();
  const map = await connect({});
  for (let round = 0; round < 3; round++) {
    await admin.sendCommand(['CLIENT', 'KILL', 'TYPE', 'normal']);
    await map.get(String(round));
  }
  await Promise.all([map.close(), admin.close()]);
  const failures = [await connect({ username: 'app', password: 'wrong' }).catch(String)];
  let supply;
  failures.push(await connect(new Promise((resolve) => (supply = resolve)), { timeout: 200 }).catch(String));
  supply({});
  await sleep(0);
  const { version } = require('redis/package.json');
  const seesBytes = typeof admin._ejectSocket === 'function' && typeof admin._insertSocket === 'function';
  console.log(JSON.stringify({ version, failures, seesBytes, subscriptions: subscriptions.size }));
}

void main();
