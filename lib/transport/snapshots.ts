// Tells the addon of this thread's snapshots, so that later reads find them: see
// native/binding/runtime/snapshot_cache.h.
//
// A weak reference costs an eighth of a small value's round trip. So the latest small snapshot waits here instead,
// and never gets one if this thread's next write frees its value, as in a loop of updates.
import { addon, callWith, registers } from '../runtime/addon';
import { Register } from '../runtime/protocol';

let latest: object | undefined;
let latestSerial = 0;
let latestHasMutableParts = false;

/** The snapshot of this value, if it is the one that the addon has not been told of. A second read tells it. */
export function takeLatest(serial: number): object | undefined {
  if (serial !== latestSerial) return undefined;
  const snapshot = latest;
  cacheWeakly(snapshot, serial, latestHasMutableParts);
  latest = undefined;
  return snapshot;
}

/** Lets later reads find `snapshot` for as long as the program keeps it alive. */
export function cacheWeakly(snapshot: unknown, serial: number, hasMutableParts: boolean): void {
  if (typeof snapshot !== 'object' || snapshot === null) return;
  registers[Register.Second] = Number(hasMutableParts);
  callWith(addon.cacheWeakly, snapshot, 0, serial);
}

/** The same for a small snapshot with no handles, which this keeps alive until the next. */
export function cacheAsLatest(snapshot: unknown, serial: number, hasMutableParts: boolean): void {
  if (typeof snapshot !== 'object' || snapshot === null) return;
  if (latestSerial !== registers[Register.FreedSerial])
    cacheWeakly(latest, latestSerial, latestHasMutableParts);
  latest = snapshot;
  latestSerial = serial;
  latestHasMutableParts = hasMutableParts;
}
