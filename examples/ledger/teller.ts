// Moves money between accounts, until it hangs in the middle of a transfer with the lock held.
import { randomInt } from 'node:crypto';
import { parentPort, workerData } from 'node:worker_threads';
import { type Id, Mutex } from 'atomic-cells';

export interface Ledger {
  accounts: { balance: number }[];
  transfers: number;
}

export interface Shift {
  ledgerId: Id<Mutex<Ledger>>;
  transfers: number;
}

const shift = workerData as Shift;
const ledger = Mutex.open(shift.ledgerId);

function transfer(midway?: () => void): void {
  // guard.value is a private copy, written back whole when the callback returns, or not at all.
  ledger.withLock((guard) => {
    if (guard.recovered) parentPort?.postMessage('recovered');
    const { accounts } = guard.value;
    const from = accounts[randomInt(accounts.length)]!;
    const to = accounts[randomInt(accounts.length)]!;
    const amount = Math.min(from.balance, randomInt(1, 100));
    from.balance -= amount;
    midway?.();
    to.balance += amount;
    guard.value.transfers++;
  });
}

for (let i = 0; i < shift.transfers; i++) transfer();

transfer(() => {
  parentPort?.postMessage('stuck');
  for (;;);
});
