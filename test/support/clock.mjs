// Moves one map's or channel's clock, through a function of the addon that the library does not offer.
import { createRequire } from 'node:module';
import { threadId } from 'node:worker_threads';
import { sharedNumbers } from '../../scripts/support/protocol.mjs';
import { loadedBinaries } from './binaries.mjs';

/** The real clock runs too, so tests count in a unit that no run of them takes. */
export const DAY = 86_400_000;

const { Register, Kind } = sharedNumbers().enums;
const [TARGET, FIRST, RESULT] = ['Target', 'First', 'Result'].map((name) => Register.indexOf(name));

function raise(code, message) {
  throw new Error(`${code}: ${message}`);
}

const addon = createRequire(import.meta.url)(loadedBinaries()[0]).attach(raise, () => {}, threadId);
const registers = new Float64Array(addon.viewRegisters(), 0, Register.indexOf('Count'));

export function advance(cell, days) {
  const kind = cell.constructor.name;
  const id = cell.clone().transfer();
  registers[FIRST] = Kind.indexOf(kind);
  addon.openId(id);
  registers[TARGET] = registers[RESULT];
  registers[FIRST] = Math.round(days * DAY);
  kind === 'Channel' ? addon.channelAdvanceClock() : addon.mapAdvanceClock();
  addon.release();
}
