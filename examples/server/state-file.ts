// Keeps the app's state across a restart. Only the main thread uses this.
import { randomBytes } from 'node:crypto';
import { AtomicArc, restore, save } from 'atomic-cells';
import { pages, rateLimit, sessions } from './stores';

/** Signs the cookies, so it must last as long as the sessions. A real app would take it from its environment. */
export const secret = new AtomicArc(randomBytes(32).toString('hex'));

const cells = { secret, sessions: sessions.map, requests: rateLimit.map, pages };

/** Restores the state, and saves it `intervalMs` after each save. Gives the function that saves it a last time. */
export async function keepState(file: string, intervalMs: number): Promise<() => Promise<unknown>> {
  await restore(file, cells);
  const saveLater = () => setTimeout(() => void saveNow(), intervalMs).unref();
  const saveNow = async () => {
    await save(file, cells).catch((error: unknown) => console.error('The state was not saved.', error));
    saveLater();
  };
  saveLater();
  return () => save(file, cells);
}
