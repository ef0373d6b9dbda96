/** A built-in getter as a function. It reads the internal slot, whatever a subclass or realm overrides. */
export function slot<T>(prototype: object, name: PropertyKey): (object: object) => T {
  const getter = Object.getOwnPropertyDescriptor(prototype, name)?.get;
  return (object) => getter?.call(object) as T;
}

const REGEXP_FLAGS = Object.entries({
  d: 'hasIndices',
  g: 'global',
  i: 'ignoreCase',
  m: 'multiline',
  s: 'dotAll',
  u: 'unicode',
  v: 'unicodeSets',
  y: 'sticky',
}).map(([letter, name]) => ({ letter, isSet: slot<boolean>(RegExp.prototype, name) }));

export const regExpSource = slot<string>(RegExp.prototype, 'source');

export function regExpFlags(regExp: object): string {
  let flags = '';
  for (const { letter, isSet } of REGEXP_FLAGS) if (isSet(regExp)) flags += letter;
  return flags;
}

/** Keys and values in turn, as they are now: a getter that runs later cannot change the list. */
export function mapItems(map: object): unknown[] {
  const items: unknown[] = [];
  Map.prototype.forEach.call(map, (value, key) => items.push(key, value));
  return items;
}

export function setItems(set: object): unknown[] {
  return [...Set.prototype.values.call(set)];
}

/** Adds a property as a literal would, whatever the prototypes hold. */
export function define(object: object, key: string, value: unknown, enumerable: boolean): void {
  Object.defineProperty(object, key, { value, enumerable, writable: true, configurable: true });
}
