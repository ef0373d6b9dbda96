// What the threads of a process know of the server behind their address: which one it is, and whether it is down.
//
// An address may come to lead to another server while connections to the old one stay open. So each connection
// belongs to a *generation*, and a new generation starts whenever a new connection may have reached another server.
// A connection of an older generation is replaced, and a lease that it granted is void.
//
// For example, in a failover:
// 1. The listener and the commands of two threads are all connected to server A, in generation 0.
// 2. A is demoted, and the address moves to B. The listener's next heartbeat shows the new role, so it reconnects.
// 3. Its new connection reports B's run ID, which starts generation 1. It clears the copies, and renews the lease.
// 4. Each thread sees that its connection is of generation 0, and replaces it before it sends another command.
import { AtomicArc } from '../../index';
import type { Identity } from './connection';

interface State extends Identity {
  readonly generation: number;
  /** Whether a thread has failed to reach the server, and none has heard from it since. */
  readonly isDown: boolean;
}

const UNKNOWN: State = { generation: 0, role: '', runId: '', isDown: false };

function mayBeAnother(known: State, { role, runId }: Identity, replaces: number | undefined): boolean {
  if (known.role === '') return false;
  if (role !== known.role) return true;
  if (runId !== '' && known.runId !== '') return runId !== known.runId;
  // With no run ID to compare, a connection that was lost may have been lost to a failover.
  return replaces === known.generation;
}

export class ServerState {
  readonly #state: AtomicArc<State>;

  /** With no name, the state is this object's own. */
  constructor(name?: string) {
    this.#state = name === undefined ? new AtomicArc(UNKNOWN) : AtomicArc.named(name, UNKNOWN);
  }

  get generation(): number {
    return this.#state.get().generation;
  }

  get isDown(): boolean {
    return this.#state.get().isDown;
  }

  set isDown(isDown: boolean) {
    if (this.isDown !== isDown) this.#state.update((state) => ({ ...state, isDown }));
  }

  /**
   * Records what a new connection has reached, and gives that connection's generation.
   *
   * @param startedIn The generation at the time at which it began to connect.
   * @param replaces The generation of the connection whose place it takes, if there was one.
   */
  admit(identity: Identity, startedIn: number, replaces?: number): number {
    let result = startedIn;
    this.#state.update((known) => {
      const isAnother = mayBeAnother(known, identity, replaces);
      const generation = known.generation + (isAnother ? 1 : 0);
      const runId = isAnother ? identity.runId : known.runId || identity.runId;
      // A connection with no run ID that began in an older generation may have reached that generation's server.
      result = isAnother || identity.runId !== '' ? generation : startedIn;
      return { generation, role: identity.role, runId, isDown: false };
    });
    return result;
  }
}
