// A doubly linked list whose items hold their own links. With 200,000 calls waiting, a Set spends much of their
// time on hashing, and on skipping the deleted items at its front.

export interface Linked<T> {
  previous: T | undefined;
  next: T | undefined;
}

/** An item is in one list at most. */
export class List<T extends Linked<T>> {
  first: T | undefined;
  #last: T | undefined;

  push(item: T): void {
    this.#link(this.#last, item, undefined);
  }

  unshift(item: T): void {
    this.#link(undefined, item, this.first);
  }

  /** Returns false if the item was not in the list. */
  delete(item: T): boolean {
    const { previous, next } = item;
    if (previous === undefined && item !== this.first) return false;
    if (previous === undefined) this.first = next;
    else previous.next = next;
    if (next === undefined) this.#last = previous;
    else next.previous = previous;
    item.previous = item.next = undefined;
    return true;
  }

  #link(previous: T | undefined, item: T, next: T | undefined): void {
    item.previous = previous;
    item.next = next;
    if (previous === undefined) this.first = item;
    else previous.next = item;
    if (next === undefined) this.#last = item;
    else next.previous = item;
  }
}
