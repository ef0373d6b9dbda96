// A channel on a machine that is suspended, or that refuses to start a thread.
import { execFileSync, spawnSync } from 'node:child_process';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { scratch } from '../examples/support.mjs';
import { asan, canRunUnprivileged } from '../safety/support/run.mjs';
import { packagePath } from '../support/threads.mjs';

// Neither a preloaded library nor a limit on threads suits a Node that runs under emulation.
const isNative =
  process.platform === 'linux' && process.arch === 'x64' && !/launchers/.test(process.execPath);

function outputOf(body, env) {
  const program = `(${body})(require(${JSON.stringify(packagePath)}), require).then(JSON.stringify).then(console.log)`;
  return JSON.parse(execFileSync(process.execPath, ['-e', program], { env: { ...process.env, ...env } }));
}

test.runIf(isNative)(
  'a delay goes on while the machine is suspended, and a waiting receiver gets the value',
  () => {
    const folder = scratch();
    const library = path.join(folder, 'suspend.so');
    const source = fileURLToPath(new URL('../map/suspend.c', import.meta.url));
    execFileSync('cc', ['-shared', '-fPIC', '-nostdlib', source, '-o', library]);
    const body = async ({ Channel }, require) => {
      const channel = new Channel(2);
      channel.send('half an hour', { delay: 1_800_000 });
      channel.send('two hours', { delay: 7_200_000 });
      const received = channel.receiveAsync();
      require('node:fs').writeFileSync(process.env.SLEPT, '');
      return [await received, channel.stats().delayed];
    };
    const env = {
      LD_PRELOAD: `${process.env.LD_PRELOAD ?? ''} ${library}`,
      SLEPT: path.join(folder, 'slept'),
    };
    expect(outputOf(body, env)).toEqual(['half an hour', 1]);
  },
);

test.runIf(isNative && !asan && canRunUnprivileged() && spawnSync('prlimit', ['--version']).status === 0)(
  'with no thread to be had, sends succeed, a blocked receiver gets a delayed value, and a failed wait moves nothing',
  () => {
    const body = async ({ Channel }, require) => {
      require('node:child_process').execFileSync('prlimit', ['--pid', String(process.pid), '--nproc=1']);
      // Root is exempt from the limit.
      if (process.getuid() === 0) process.setuid(65534);
      const [roomy, full] = [new Channel(Infinity), new Channel(1)];
      let [resolved, turned] = [0, false];
      setImmediate(() => (turned = true));
      for (; !turned; resolved++) await roomy.sendAsync(resolved);
      full.send('due', { delay: 5 });
      const refusal = await full.sendAsync('refused').catch(({ code }) => code);
      return [roomy.size - resolved, refusal, full.receive(), full.size];
    };
    expect(outputOf(body)).toEqual([0, 'ERR_CELL_LIMIT', 'due', 0]);
  },
);
