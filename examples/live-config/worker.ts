// The part to copy, with server.ts: what each of the pool's threads runs.
import { AtomicArc, type Id } from 'atomic-cells';
import { workerData } from 'piscina';
import type { Config } from './server';

const { configId } = workerData as { configId: Id<AtomicArc<Config>> };
export const config = AtomicArc.open(configId);

export function respond(): string {
  // Always the newest config, whole and frozen, for about the price of one atomic load.
  const { version, settings } = config.get();
  return JSON.stringify({ version, settings });
}
