// atomic-cells/redis: a cache and a config that stay coherent over many processes and machines.
//
// The design keeps five rules. Each names the files in ./redis that keep it.
//
// 1. A failure never makes more work. The callers of a key share a GET, with or without the lease and however slow
//    the reply is, as far as maxStaleness and reading one's own writes allow (reads.ts). What is in flight is bounded,
//    the rest waits in a queue, and a call that has expired is never sent (commands.ts). Attempts to connect back
//    off (connector.ts).
// 2. A connection is judged by its own silence, not by the age of the calls that wait for it (connection.ts). An
//    idle one is kept alive, or found dead, before a read needs it (command-link.ts).
// 3. Copies are served only while the server that vouches for them (lease.ts, tracker.ts) is the one that commands
//    reach (server-state.ts).
// 4. Every client is destroyed, whatever state it is in (client.ts).
// 5. A value that was loaded reaches its callers. A failure to store it goes to onError (loads.ts).
export { follow, type FollowOptions } from './redis/follow';
export { RedisMap } from './redis/redis-map';
export type { ConnectionOptions, RedisFetchOptions, RedisMapOptions } from './redis/options';
