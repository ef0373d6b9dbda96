// One thread of faults.test.mjs. It starts reads, writes and fetches at a steady rate, whether or not the earlier
// ones have ended, and records what they gave and when.
import { parentPort, workerData } from 'node:worker_threads';
import { RedisMap } from 'atomic-cells/redis';

const { name, index, options, keys } = workerData;
const now = () => Number(process.hrtime.bigint()) / 1e6;

// Calls may fail, since the test breaks Redis and a loaded machine may be slow. Any other error ends the thread.
function checkFailure(error) {
  if (!/^Cannot (connect|track|read|write) /.test(error.message)) throw error;
}

let map;
while (!map) map = await RedisMap.connect(name, { ...options, onError() {} }).catch(checkFailure);

const newReport = () => ({ reads: [], ownReads: [], fetches: [], failures: 0 });
let report = newReport();
let serial = 0;

function record(list, call, details) {
  const start = now();
  call().then(
    (value) => report[list].push({ ...details, value: value ?? null, start, end: now() }),
    (error) => (checkFailure(error), report.failures++),
  );
}

function step() {
  const id = `${index}/${++serial}`;
  for (const key of keys) record('reads', () => map.get(key), { key });
  if (serial % 4 !== 0) return;
  record('fetches', () => map.fetch(`fetched:${id}`, () => id, { ttl: 60_000 }), { expected: id });
  // The first read leaves a copy that says "absent", or a GET in flight, for the write to outdate.
  const writeThenRead = () => (map.get(id).catch(checkFailure), map.set(id, id).then(() => map.get(id)));
  record('ownReads', writeThenRead, { expected: id });
}

setInterval(step, 10);
parentPort.on('message', ({ pause }) => {
  if (pause) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, pause);
  parentPort.postMessage(report);
  report = newReport();
});
parentPort.postMessage('ready');
