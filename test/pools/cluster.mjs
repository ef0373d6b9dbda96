// Sends an ID to a cluster worker, and prints what came of opening it there.
import cluster from 'node:cluster';
import { once } from 'node:events';
import { AtomicArc } from 'atomic-cells';

// Both processes make the same cells in the same order, so only its origin sets their IDs apart.
const cell = AtomicArc.named('config', cluster.isPrimary ? 'primary' : 'worker');
const id = cell.share();

if (cluster.isPrimary) {
  const worker = cluster.fork();
  await once(worker, 'message');
  worker.send(id);
  const [outcome] = await once(worker, 'message');
  console.log(JSON.stringify(outcome));
  worker.disconnect();
} else {
  process.once('message', (foreignId) => {
    try {
      process.send({ opened: AtomicArc.open(foreignId).get() });
    } catch ({ code, message }) {
      process.send({ code, message, named: cell.get() });
    }
  });
  process.send('ready');
}
