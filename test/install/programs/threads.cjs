const { isMainThread, Worker, workerData } = require('node:worker_threads');
const { AtomicArc, Mutex } = require('atomic-cells');

function count(counter) {
  for (let i = 0; i < 1000; i++) counter.withLock((guard) => guard.value++);
}

if (isMainThread) {
  const message = new AtomicArc({ text: 'hello' });
  const counter = new Mutex(0);
  const worker = new Worker(__filename, {
    workerData: { message: message.share(), counter: counter.share() },
  });
  count(counter);
  worker.on('exit', () => {
    const { seen, text } = message.get();
    console.log(`worker read ${seen}, main read ${text}, count ${counter.withLock((guard) => guard.value)}`);
  });
} else {
  const message = AtomicArc.open(workerData.message);
  message.store({ seen: message.get().text, text: 'goodbye' });
  count(Mutex.open(workerData.counter));
}
