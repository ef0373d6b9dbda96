// What Shared<T> makes of the types that applications have. This is only compiled.
import {
  AtomicArc,
  AtomicMap,
  type Channel,
  type Id,
  metrics,
  Mutex,
  Semaphore,
  type Shared,
} from 'atomic-cells';

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function same<A, B>(proof: Same<A, B>): void;

// Branded primitives keep their brands.
declare const brand: unique symbol;
type UserId = string & { __brand: 'UserId' };
type Cents = number & { readonly [brand]: 'Cents' };
type Serial = bigint & { __brand: 'Serial' };
type Checked = true & { __brand: 'Checked' };
same<Shared<[UserId, Cents, Serial, Checked]>, readonly [UserId, Cents, Serial, Checked]>(true);
same<Shared<Map<UserId, Set<Cents>>>, ReadonlyMap<UserId, ReadonlySet<Cents>>>(true);
export const id: UserId | undefined = new AtomicMap<UserId, { id: UserId }>().get('a' as UserId)?.id;
declare const ids: AtomicArc<{ counter: Id<Mutex<number>> }>;
Mutex.open(ids.get().counter).withLock((guard) => guard.value++);

// Recursive types can be read, stored back and updated.
type Json = string | number | boolean | null | Json[] | { [key: string]: Json };
type ReadonlyJson =
  string | number | boolean | null | readonly ReadonlyJson[] | { readonly [key: string]: ReadonlyJson };
type InterfaceJson = string | null | JsonArray | { [key: string]: InterfaceJson };
// eslint-disable-next-line @typescript-eslint/no-empty-object-type
interface JsonArray extends Array<InterfaceJson> {}
type List = [number, List] | null;
type Expression = number | ['+', Expression, Expression];
type Trie = Map<string, Trie> | Set<Trie> | null;

const json = new AtomicMap<string, Json>();
json.update('a', (value) => value ?? 1);
json.set('b', json.get('a') ?? null);
export const read: ReadonlyJson = new AtomicArc<Json>(null).update((value) => [value, { value }]);
export const fetched: Promise<ReadonlyJson | undefined> = json.fetch('a', (_, { current }) => current ?? []);
new AtomicMap<string, ReadonlyJson>().update('a', (value) => value ?? 1);
new AtomicMap<string, InterfaceJson>().update('a', (value) => value ?? 'a');
new AtomicMap<string, List>().update('a', (list) => [1, list ?? null]);
new AtomicMap<string, Expression>().update('a', (sum) => ['+', sum ?? 0, 1]);
new AtomicMap<string, Trie>().update('a', (trie) => trie ?? null);
// @ts-expect-error A function is not JSON.
json.update('a', () => [() => 1]);

// Arrays and tuples keep their shapes, and become read-only at every depth.
same<Shared<{ a: number }[][]>, readonly (readonly { readonly a: number }[])[]>(true);
same<Shared<[]>, readonly []>(true);
same<Shared<[string, number[]]>, readonly [string, readonly number[]]>(true);
same<Shared<[string, number?]>, readonly [string, number?]>(true);
same<Shared<[string, ...number[][]]>, readonly [string, ...(readonly number[])[]]>(true);
same<Shared<ReadonlyMap<string, number[]>>, ReadonlyMap<string, readonly number[]>>(true);
same<Shared<Shared<Set<string>>>, ReadonlySet<string>>(true);
same<Shared<[...string[], number]>, readonly [...string[], number]>(true);
same<Shared<unknown>, unknown>(true);

// An array with further properties keeps them.
declare const page: Shared<string[] & { total: number }>;
export const total: number = page.total + page.map((text) => text.length).length;
declare const point: Shared<[number, string] & { __brand: 'Point' }>;
export const parts: [number, string, 2, 'Point'] = [point[0], point[1], point.length, point.__brand];
declare const match: Shared<RegExpMatchArray>;
export const found: [string, number | undefined] = [match[0], match.index];

// Generic code sees the array.
export const lengthOf = <T>(cell: AtomicArc<T[]>): number => cell.get().length;
export const firstOf = <T>(cell: AtomicArc<T[]>): Shared<T> | undefined => cell.get()[0];
export const sizeOf = <T extends string[]>(cell: AtomicArc<T>): number => cell.get().length;

// An option may be undefined.
declare const optional: number | undefined;
new AtomicMap({ maxEntries: optional }).set('a', 1, { ttl: optional });
void json.fetch('a', () => 1, { refreshAfter: optional, timeout: optional, signal: undefined });
new Semaphore(1).acquire({ permits: optional, timeout: optional });

// A cell of a narrower type is a cell of a wider type.
export const widen = <T>(cell: AtomicArc<T>): AtomicArc<unknown> => cell;
export const widenMap = (map: AtomicMap<string, { a: 1; b: 2 }[]>): AtomicMap<string, { a: number }[]> => map;

// add() needs a map whose values may be numbers.
new AtomicMap().add('a');
new AtomicMap<string, number>().add('a', 2, { ttl: 1 });
new AtomicMap<number, Cents>().add(1);
new AtomicMap<string, Cents | { a: 1 }>().add('a');
json.add('a');
export const addTo = <K extends string, V extends number>(map: AtomicMap<K, V>, key: K): number =>
  map.add(key);
export const widenToUnknown = <V>(map: AtomicMap<string, V>): AtomicMap => map;
export class Tally extends AtomicMap<string, number> {
  hit = (key: string): number => this.add(key);
}
// @ts-expect-error An object is not a number.
new AtomicMap<string, { visits: number }>().add('a');
// @ts-expect-error Nor is a string or an array.
new AtomicMap<string, string | number[]>().add('a');
// @ts-expect-error The key is still checked.
new AtomicMap<string, number>().add(1);

// A row of metrics() is narrowed by its kind.
for (const row of metrics()) {
  if (row.kind === 'AtomicMap') row satisfies ReturnType<AtomicMap['stats']>;
  if (row.kind === 'Channel') row satisfies ReturnType<Channel<unknown>['stats']>;
  if (row.kind === 'Semaphore') row satisfies { available: number; waitedMs: number };
  // @ts-expect-error Only a semaphore has permits.
  if (row.kind === 'Mutex') row satisfies { available: number };
}
