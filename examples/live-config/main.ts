// npm start. The use of atomic-cells is in server.ts and worker.ts; the rest handles files and measures.
import { explain } from './input-error';
import { parseOptions, USAGE } from './options';
import { readJson } from './read-json';
import { selfCheck, type Summary } from './self-check';
import { serve } from './serve';
import { startServer } from './server';

const WRONG_READS = 1;
const BAD_INPUT = 2;

function report(summary: Summary): void {
  const count = (n: number) => n.toLocaleString('en-US');
  console.log(`
Requests served      ${count(summary.requests)}
Versions published   ${count(summary.versions)}
Reads in busy tasks  ${count(summary.busyReads)}
Stale reads          ${count(summary.stale)}
Torn reads           ${count(summary.torn)}
Cost of a read       ${summary.getNs.toFixed(1)} ns (one Atomics.load: ${summary.atomicLoadNs.toFixed(1)} ns)
`);
  if (summary.stale + summary.torn === 0) {
    console.log('Every read was current and whole. To edit the config live, add --serve.');
  } else {
    console.error('FAILED: some reads were stale or torn.');
    process.exitCode = WRONG_READS;
  }
}

async function main(): Promise<void> {
  let file: string | undefined;
  try {
    const options = parseOptions(process.argv.slice(2));
    if (options.help) return console.log(USAGE);
    file = options.file;
    const { text, value } = readJson(file);
    const server = await startServer(value, options.port);
    try {
      if (options.serve) return await serve(server, file, text);
      console.log(
        `Serving ${file} from ${server.pool.threads.length} worker threads, while republishing it...`,
      );
      report(await selfCheck(server, text));
    } finally {
      await server.close();
    }
  } catch (error) {
    console.error(explain(error, file));
    process.exitCode = BAD_INPUT;
  }
}

void main();
