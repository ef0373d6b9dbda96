// One process of a service. Its main thread follows the config, and its worker threads answer requests.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { AtomicNumber } from 'atomic-cells';
import { config, connectPrices, followConfig, type Location, redisErrors } from './state';

const THREADS = 2;

/** Every thread answers it, after the first thread has set `price`, if that is given. */
export interface Request {
  price?: number;
  /** From now on, each thread also serves 500 requests a second by itself. */
  startsLoad?: boolean;
}

export interface Response {
  answers: string[];
  /** How often this process has asked the database. */
  queries: number;
  /** How the requests of the steady load have ended so far. */
  served: number;
  failed: number;
  redisErrors: number;
}

const queries = AtomicNumber.named('queries');
const served = AtomicNumber.named('served');
const failed = AtomicNumber.named('failed');

/** Stands for a slow database. */
async function queryPrice(): Promise<number> {
  queries.add();
  await sleep(50);
  return 3;
}

async function work(location: Location): Promise<void> {
  const prices = await connectPrices(location);
  const answer = async ({ price }: Request) => {
    if (price !== undefined) await prices.set('tea', price, { ttl: 60_000 });
    return `${await prices.fetch('tea', queryPrice, { ttl: 60_000 })} ${config.get().currency}`;
  };
  const serveOne = () =>
    void answer({}).then(
      () => served.add(),
      () => failed.add(),
    );
  parentPort?.on('message', (request: Request) => {
    if (request.startsLoad) setInterval(serveOne, 2);
    void answer(request).then((text) => parentPort?.postMessage(text));
  });
}

async function serve(location: Location): Promise<void> {
  process.on('disconnect', () => process.exit());
  await followConfig(location);
  const workers = Array.from({ length: THREADS }, () => new Worker(__filename, { workerData: location }));
  const ask = async (worker: Worker, request: Request) => {
    worker.postMessage(request);
    return ((await once(worker, 'message')) as [string])[0];
  };
  const respond = async (request: Request): Promise<Response> => {
    if (request.price !== undefined) await ask(workers[0]!, request);
    const answers = await Promise.all(
      workers.map((worker) => ask(worker, { startsLoad: request.startsLoad })),
    );
    return {
      answers,
      queries: queries.get(),
      served: served.get(),
      failed: failed.get(),
      redisErrors: redisErrors.get(),
    };
  };
  process.on(
    'message',
    (request: Request) => void respond(request).then((response) => process.send?.(response)),
  );
}

void (isMainThread ? serve(JSON.parse(process.env.LOCATION!) as Location) : work(workerData as Location));
