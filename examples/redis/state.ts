// What every thread of every process shares through Redis: a config, and a cache of prices.
import { AtomicArc, AtomicNumber } from 'atomic-cells';
import { follow, RedisMap } from 'atomic-cells/redis';

export interface Config {
  currency: string;
}

export interface Location {
  url: string;
  /** Starts every key, so that the example disturbs nothing else in Redis. */
  namespace: string;
}

export const MAX_STALENESS = 2000;

/** Any thread reads it with config.get(), which costs one atomic load. */
export const config = AtomicArc.named<Config>('config', { currency: 'none' });

/** A real service would log these. */
export const redisErrors = AtomicNumber.named('redis-errors');
const onError = () => void redisErrors.add();

/** One thread of each process calls this. */
export function followConfig({ url, namespace }: Location) {
  return follow(config, { redis: { url }, key: `${namespace}config`, onError });
}

/** Each thread calls this. The threads of a process share one copy of each price that any of them has read. */
export function connectPrices({ url, namespace }: Location): Promise<RedisMap<number>> {
  return RedisMap.connect('prices', {
    redis: { url },
    prefix: `${namespace}price:`,
    maxStaleness: MAX_STALENESS,
    // The prices are in the database too, so the service can do without Redis.
    whenDown: 'load',
    onError,
  });
}
