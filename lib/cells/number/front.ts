// The part of the number family that other families may import.
export type { AtomicNumber } from './atomic-number';
