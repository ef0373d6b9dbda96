// A model of what one thread has made and who owns it, from which stats() follows.
//
// A cell is `{ kind, value }`. A value is `{ kind: 'Arc', n, link }`, where `link` is a cell that it holds,
// and it has `addressed` once a pointer to it exists. Each owner below has the `target` that it keeps alive.

export class World {
  /** `{ real, target, ended, id }`. One that has lost its `real` still owns until the next collection. */
  handles = [];
  /** `{ text, target, once, ended }` */
  ids = [];
  /** `{ real, target, ended }`, for lock guards and for Owneds. */
  guards = [];
  owneds = [];
  /** `{ real, target }`, which owns nothing. */
  pointers = [];
  /** Values between intoRaw and fromRaw. */
  unowned = new Set();
  names = new Map();
  pins = [];
  /** Values with a pointer, until they are freed. */
  addressed = new Set();
  made = 0;

  #owners() {
    const live = [...this.handles, ...this.ids, ...this.guards, ...this.owneds].filter((each) => !each.ended);
    return [...live.map((each) => each.target), ...this.names.values(), ...this.unowned];
  }

  /** What the owners keep alive, and what a pin does. */
  #alive() {
    const alive = new Set([...this.#owners(), ...(this.pins.length > 0 ? this.addressed : [])]);
    for (const { value, link } of alive) for (const held of [value, link]) if (held) alive.add(held);
    return alive;
  }

  isSoleOwner(cell) {
    const links = [...this.#alive()].map((each) => each.link);
    return [...this.#owners(), ...links].filter((owned) => owned === cell).length === 1;
  }

  /** Frees what has lost its owners, and gives the stats() that should result. */
  settle() {
    const alive = [...this.#alive()];
    for (const value of this.addressed) if (!alive.includes(value)) this.addressed.delete(value);
    const owned = [...this.#owners(), ...alive.map((each) => each.value)];
    const values = alive.filter(({ kind }) => kind === 'Arc' || kind === 'SharedBytes').length;
    return {
      cells: alive.length - values,
      values,
      ids: this.ids.filter((id) => !id.ended).length,
      names: this.names.size,
      retired: [...this.addressed].filter((value) => !owned.includes(value)).length,
    };
  }
}
