// The addon without the library, for floors that must leave the library's JavaScript out.
import { createRequire } from 'node:module';
import { join } from 'node:path';

export const ENTRY = createRequire(import.meta.url).resolve('atomic-cells');
const finder = createRequire(ENTRY)('node-gyp-build') as { path(root: string): string };
export const BINARY = finder.path(join(ENTRY, '../..'));

/** See lib/runtime/addon.ts and lib/cells/locks/operations.ts. */
interface Addon {
  viewRegisters: () => ArrayBuffer;
  openId: (id: string) => void;
  checkStack: () => void;
  tryLock: () => void;
  unlockNumber: () => void;
}

interface Protocol {
  sharedNumbers: () => { enums: Record<'Register' | 'Kind', string[]> };
}

function raise(code: string, message: string): never {
  throw new Error(`${code}: ${message}`);
}

export async function bareAddon(): Promise<{
  addon: Addon;
  registers: Float64Array;
  enums: ReturnType<Protocol['sharedNumbers']>['enums'];
}> {
  const protocol = new URL('../../../scripts/support/protocol.mjs', import.meta.url);
  const { enums } = ((await import(protocol.href)) as Protocol).sharedNumbers();
  const binary = createRequire(ENTRY)(BINARY) as { attach(onError: typeof raise, probe: () => void): Addon };
  const addon = binary.attach(raise, () => {});
  const registers = new Float64Array(addon.viewRegisters(), 0, enums.Register.indexOf('Count'));
  return { addon, registers, enums };
}
