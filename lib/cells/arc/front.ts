// The part of the arc family that other families may import.
export type { AtomicArc } from './atomic-arc';
