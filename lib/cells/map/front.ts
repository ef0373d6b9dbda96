// The part of the map family that other families may import.
export type { AtomicMap } from './atomic-map';
