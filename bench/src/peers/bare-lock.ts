// Floors under the Mutex. The lock of a dead holder can be recovered only if native calls take and free it.
import { Mutex } from 'atomic-cells';
import { bareAddon } from '../harness/binary.js';
import { type Contender, counting, MASK, ring } from '../harness/loops.js';

const { addon, registers, enums } = await bareAddon();
const { checkStack, tryLock, unlockNumber } = addon;
const register = (name: string): number => enums.Register.indexOf(name);
const [TARGET, IN, OUT, FAILED] = ['Target', 'InNumber', 'OutNumber', 'Failed'].map(register);

/** Each call only checks the stack and clears the Failed register, which shows that it ran. */
export const emptyCalls: Contender = {
  name: 'two native calls that do nothing',
  loop(count) {
    registers[FAILED] = 1;
    for (let i = 0; i < count; i++) {
      checkStack();
      checkStack();
    }
    return registers[FAILED] === 0 ? count : 0;
  },
};

function handleOf(lock: Mutex<number>): number {
  const id = lock.share();
  registers[register('First')] = enums.Kind.indexOf('Mutex');
  addon.openId(id);
  return registers[register('Result')];
}

/** No change to the library's JavaScript can cost less. */
export function bareLock(): Contender {
  const locks = ring(() => new Mutex(0));
  const handles = locks.map(handleOf);
  const total = (): number => locks.reduce((sum, lock) => sum + lock.withLock((guard) => guard.value), 0);
  return {
    name: 'our two native calls, with no class or guard',
    loop: counting(total, (count) => {
      for (let i = 0; i < count; i++) {
        registers[TARGET] = handles[i & MASK];
        tryLock();
        registers[IN] = registers[OUT] + 1;
        unlockNumber();
      }
    }),
  };
}
