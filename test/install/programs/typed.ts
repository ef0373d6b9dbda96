import { once } from 'node:events';
import { isMainThread, Worker, workerData } from 'node:worker_threads';
import { AtomicArc, Mutex, type Id } from 'atomic-cells';

interface Message {
  text: string;
  seen?: string;
}
interface Ids {
  message: Id<AtomicArc<Message>>;
  counter: Id<Mutex<number>>;
}

function count(counter: Mutex<number>): void {
  for (let i = 0; i < 1000; i++) {
    using guard = counter.lock();
    guard.value++;
  }
}

async function main(): Promise<void> {
  using message = new AtomicArc<Message>({ text: 'hello' });
  using counter = new Mutex(0);
  const ids: Ids = { message: message.share(), counter: counter.share() };
  const worker = new Worker(process.argv[1]!, { workerData: ids });
  count(counter);
  await once(worker, 'exit');
  using guard = counter.lock();
  console.log(`worker read ${message.get().seen}, main read ${message.get().text}, count ${guard.value}`);
}

function work(ids: Ids): void {
  using message = AtomicArc.open(ids.message);
  using counter = Mutex.open(ids.counter);
  message.store({ seen: message.get().text, text: 'goodbye' });
  count(counter);
}

export function mistakes(ids: Ids): void {
  const message = AtomicArc.open(ids.message);
  // @ts-expect-error A shared read is read-only.
  message.get().text = 'changed';
  // @ts-expect-error The cell holds a Message.
  message.store(42);
  // @ts-expect-error The ID is of another kind of cell.
  AtomicArc.open(ids.counter);
  // @ts-expect-error There is no such ordering.
  message.load('Consume');
}

if (isMainThread) void main();
else work(workerData as Ids);
