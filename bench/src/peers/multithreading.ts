// multithreading needs two things that Node 20 lacks, before it loads.
import { availableParallelism } from 'node:os';

(globalThis as { navigator?: object }).navigator ??= { hardwareConcurrency: availableParallelism() };

(Promise as { withResolvers?: unknown }).withResolvers ??= (): object => {
  const settlers = {};
  const promise = new Promise((resolve, reject) => Object.assign(settlers, { resolve, reject }));
  return { promise, ...settlers };
};

export const { Mutex, RwLock, SharedJsonBuffer } = await import('multithreading');
