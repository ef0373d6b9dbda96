import { once } from 'node:events';
import { isMainThread, Worker, workerData } from 'node:worker_threads';
import { AtomicArc, Mutex } from 'atomic-cells';

async function count(counter) {
  for (let i = 0; i < 1000; i++) await counter.withLockAsync(async (guard) => guard.value++);
}

if (isMainThread) {
  const message = new AtomicArc({ text: 'hello' });
  const counter = new Mutex(0);
  const ids = { message: message.share(), counter: counter.share() };
  const worker = new Worker(new URL(import.meta.url), { workerData: ids });
  await Promise.all([message.changed(0), count(counter), once(worker, 'exit')]);
  const { seen, text } = message.get();
  console.log(`worker read ${seen}, main read ${text}, count ${counter.withLock((guard) => guard.value)}`);
} else {
  const message = AtomicArc.open(workerData.message);
  message.store({ seen: message.get().text, text: 'goodbye' });
  await count(Mutex.open(workerData.counter));
}
