// Every thread declares the same Lazy. The first to need the token fetches it, and the others wait.
import { Lazy } from 'atomic-cells';
import { workerData } from 'piscina';

const { url } = workerData as { url: string };

const token = Lazy.named('api-token', async () => {
  const response = await fetch(`${url}/token`, { method: 'POST' });
  // If this throws, or the thread is terminated, the next caller fetches instead.
  if (!response.ok) throw new Error(`The token server answered ${response.status}.`);
  return await response.text();
});

export async function callApi(): Promise<number> {
  const headers = { authorization: `Bearer ${await token.forceAsync()}` };
  const response = await fetch(`${url}/orders`, { method: 'HEAD', headers });
  return response.status;
}
