// The C++ AtomicArc alone, timed by bench/native/load.cc.
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { type Entrant, interleave, quick, type Row } from '../harness/rows.js';

const PROGRAM = fileURLToPath(new URL('../../../out/bench/load', import.meta.url));

function entrant(name: string, contender: string, threads: number, limit?: number): Entrant {
  const args = [contender, String(threads), String(quick ? 1e4 : 1e6)];
  return { name, limit, sample: () => Number(execFileSync(PROGRAM, args, { encoding: 'utf8' })) };
}

export default async function* core(): AsyncGenerator<Row> {
  for (const threads of [1, 2]) {
    yield interleave(`C++ load and drop, ${threads === 1 ? '1 thread' : '2 threads'}`, [
      entrant('atomic-cells', 'arc', threads),
      entrant('two bare atomic operations', 'floor', threads, 1.25),
      entrant('the same, the first giving the address for the second', 'chased', threads),
      entrant('`std::atomic<std::shared_ptr>`', 'shared_ptr', threads, 1),
    ]);
  }
}
