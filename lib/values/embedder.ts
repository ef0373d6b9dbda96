/** How one of the package's own objects enters a value. */
export type Embedding =
  /** Shared, not copied: it goes into the value's list of links. */
  | { readonly as: 'link' }
  /** Stored as one number, from which {@link Embedder.revive} makes it again. */
  | { readonly as: 'word'; readonly word: number }
  /** Refused with `code`. `reason` completes a sentence that starts with the object's path. */
  | {
      readonly as: 'refused';
      readonly code: 'ERR_CELL_UNSHAREABLE' | 'ERR_CELL_DISPOSED';
      readonly reason: string;
    };

/** Teaches the codec about handles and pointers, of which it knows nothing itself. */
export interface Embedder {
  /** Asked about each class instance. `undefined` means that it is not one of ours. */
  embed(object: object): Embedding | undefined;
  revive(word: number): object;
}
