import { execFile } from 'node:child_process';
import { promisify } from 'node:util';

/** Runs an export of the module at `url` in a process of its own. Arguments and result travel as JSON. */
export async function inNewProcess<A extends unknown[], R>(
  url: string,
  job: (...args: A) => R,
  ...args: A
): Promise<Awaited<R>> {
  const source = `import(${JSON.stringify(url)})
    .then((exports) => exports.${job.name}(...${JSON.stringify(args)}))
    .then((result) => console.log(JSON.stringify(result)))`;
  const { stdout } = await promisify(execFile)(process.execPath, ['--expose-gc', '--eval', source]);
  return JSON.parse(stdout) as Awaited<R>;
}

/** Nanoseconds that all threads of this process have run. */
export function processorTime(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) * 1000;
}
