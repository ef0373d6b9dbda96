import { AtomicRaw, EpochGuard, type Id, Owned, type RawPtr, type Shared } from 'atomic-cells';

interface Node<T> {
  item: T;
  next: RawPtr<Node<T>>;
}

export type StackId<T> = Id<AtomicRaw<Node<T>>>;

/**
 * Treiber's lock-free stack. `undefined` means empty, so it cannot be an item.
 *
 * A thread that is terminated in mid-call leaves the stack whole and blocks no one. It may leak the one
 * node that it was linking or unlinking.
 */
export class Stack<T extends NonNullable<unknown> | null> implements Disposable {
  readonly #head: AtomicRaw<Node<T>>;

  /** A new stack, or the one whose share() gave `id`. */
  constructor(id?: StackId<T>) {
    this.#head = id === undefined ? AtomicRaw.null() : AtomicRaw.open(id);
  }

  share(): StackId<T> {
    return this.#head.share();
  }

  push(item: T): void {
    EpochGuard.run((guard) => {
      for (let next = this.#head.load(guard); ;) {
        const node = new Owned({ item, next }).intoRaw();
        const result = this.#head.compareExchange(next, node, guard);
        if (result.ok) return;
        // A node is immutable, so the next try needs a new one.
        Owned.fromRaw(node)?.dispose();
        next = result.error;
      }
    });
  }

  pop(): Shared<T> | undefined {
    return EpochGuard.run((guard) => {
      for (let top = this.#head.load(guard); ;) {
        // The guard keeps the node readable, even if another thread has popped it by now.
        const node = top.deref(guard);
        if (node === undefined) return undefined;
        const result = this.#head.compareExchange(top, node.next, guard);
        if (result.ok) {
          // This thread unlinked the node, so it retires it.
          Owned.fromRaw(top)?.dispose();
          return node.item;
        }
        top = result.error;
      }
    });
  }

  /** Frees every node. An AtomicRaw owns nothing, so the stack's last user must call this. */
  clear(): void {
    while (this.pop() !== undefined);
  }

  /** Ends this thread's handle, and leaves the items to the other threads. */
  dispose(): void {
    this.#head.dispose();
  }

  [Symbol.dispose](): void {
    this.dispose();
  }
}
