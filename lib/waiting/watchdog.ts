// The re-entrancy watchdog. If a wait began in the async context of the cell's holder, the holder may be
// awaiting it, which is a deadlock. Or the wait may come from a listener or a timer that the holder only
// started, which is harmless. Only time tells them apart, so such a wait fails after GRACE_MS.
import { alarmAt, now } from './alarm';

const GRACE_MS = 2000;
/**
 * The least time between two checks of the deadlines, so that a stream of waits does not set an alarm for
 * each.
 */
const BATCH_MS = 20;

interface WatchedWait {
  watchdogExpired(): void;
}

/** Each wait's deadline. All get the same time, so the order of insertion is the order of deadlines. */
const deadlines = new Map<WatchedWait, number>();
let alarmSet = false;

function review(): void {
  const time = now();
  for (const [wait, end] of deadlines) {
    if (end > time) return alarmAt(Math.max(end, time + BATCH_MS), review);
    deadlines.delete(wait);
    wait.watchdogExpired();
  }
  alarmSet = false;
}

export function startWatchdog(wait: WatchedWait): void {
  const end = now() + GRACE_MS;
  deadlines.set(wait, end);
  if (!alarmSet) alarmAt(end, review);
  alarmSet = true;
}

export function stopWatchdog(wait: WatchedWait): void {
  deadlines.delete(wait);
}
