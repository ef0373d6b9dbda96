import { defineConfig } from 'vitest/config';

// vitest forks process.execPath for each test file, so this chooses the Node that runs them.
if (process.env.ATOMIC_CELLS_NODE) process.execPath = process.env.ATOMIC_CELLS_NODE;

// These need more than a checkout (a registry, redis-server, Prometheus), so they run only when named:
// npm test -- test/install
const unnamed = ['test/install', 'test/redis', 'test/prometheus'].filter(
  (folder) => !process.argv.some((arg) => arg.replaceAll('\\', '/').includes(folder)),
);

// Only a hang should ever reach this.
const timeout = (process.env.ATOMIC_CELLS_SOAK ? 120 : 5) * 60_000;

export default defineConfig({
  test: {
    include: ['test/**/*.test.mjs'],
    exclude: ['**/node_modules/**', ...unnamed.map((folder) => `${folder}/**`)],
    globalSetup: unnamed.includes('test/install') ? [] : ['test/install/pack.mjs'],
    // stats() counts the whole process, so each file gets a process of its own.
    pool: 'forks',
    isolate: true,
    execArgv: ['--expose-gc'],
    // vitest would leave one core idle, which on two cores is half the machine.
    maxWorkers: process.env.VITEST_MAX_WORKERS ?? '100%',
    testTimeout: timeout,
    hookTimeout: timeout,
    retry: 0,
    // Node loads the compiled code itself, as it does for users.
    server: { deps: { external: [/\/dist\//, /\/out\/examples\//] } },
  },
});
