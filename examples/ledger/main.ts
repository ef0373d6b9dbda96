// A ledger that stays balanced, though each worker is terminated between a debit and its credit.
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { Mutex } from 'atomic-cells';
import type { Ledger, Shift } from './teller';

const DESKS = 3;
const SHIFTS = 3;
const TRANSFERS = 500;

const sum = ({ accounts }: Ledger) => accounts.reduce((total, { balance }) => total + balance, 0);

async function main(): Promise<void> {
  const opening: Ledger = { accounts: Array.from({ length: 10 }, () => ({ balance: 1000 })), transfers: 0 };
  using ledger = new Mutex(opening);
  let terminated = 0;
  let recovered = 0;

  async function staffDesk(): Promise<void> {
    for (let i = 0; i < SHIFTS; i++) {
      const workerData: Shift = { ledgerId: ledger.share(), transfers: TRANSFERS };
      const teller = new Worker(require.resolve('./teller'), { workerData });
      teller.on('message', (news) => {
        if (news === 'recovered') recovered++;
        else void teller.terminate(); // Its lock passes to the next waiter.
      });
      await once(teller, 'exit');
      terminated++;
    }
  }
  await Promise.all(Array.from({ length: DESKS }, staffDesk));

  using guard = await ledger.lockAsync();
  if (guard.recovered) recovered++;
  console.log(`Workers terminated in mid-transfer: ${terminated}`);
  console.log(`Locks recovered: ${recovered}`);
  console.log(`Transfers completed: ${guard.value.transfers}`);
  console.log(`Total: ${sum(opening)} before, ${sum(guard.value)} after`);
  if (sum(guard.value) !== sum(opening)) process.exitCode = 1;
}

void main();
