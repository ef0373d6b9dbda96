// What loading the package adds to a new worker.
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { Worker } from 'node:worker_threads';
import { BINARY, ENTRY } from '../harness/binary.js';
import { now } from '../harness/crew.js';
import { check, interleave, type Row } from '../harness/rows.js';

const PACKAGE = JSON.stringify(ENTRY);
const EMPTY = JSON.stringify(fileURLToPath(new URL('../peers/empty.cjs', import.meta.url)));
const POST = "require('node:worker_threads').parentPort.postMessage";

/** Gives the worker's first message, and how long that took to come. */
async function start(source: string): Promise<[unknown, number]> {
  const began = now();
  const worker = new Worker(source, { eval: true, execArgv: [] });
  const exited = once(worker, 'exit');
  const [message] = (await once(worker, 'message')) as unknown[];
  const time = now() - began;
  await exited;
  return [message, time];
}

async function loading(): Promise<number> {
  const [message] = await start(`
    const start = process.hrtime.bigint();
    const cells = require(${PACKAGE});
    const time = Number(process.hrtime.bigint() - start);
    ${POST}([time, new cells.AtomicArc(1).get()]);`);
  const [time, one] = message as number[];
  check('The loaded package', one, 1);
  return time;
}

/** An empty module, and the binary: what any package with an addon must load. */
async function bare(): Promise<number> {
  const [time] = await start(`
    const start = process.hrtime.bigint();
    require(${EMPTY});
    process.dlopen({ exports: {} }, ${JSON.stringify(BINARY)});
    ${POST}(Number(process.hrtime.bigint() - start));`);
  return time as number;
}

export default async function* startUp(): AsyncGenerator<Row> {
  const empty = async (): Promise<number> => (await start(`${POST}(0)`))[1];
  yield interleave("`require('atomic-cells')` in a new worker, when another worker has loaded it", [
    { name: 'atomic-cells', sample: loading },
    { name: "an empty worker's start-up", sample: empty },
    { name: 'an empty module and the binary, alone', sample: bare },
  ]);
}
