// The part of the channel family that other families may import.
export type { Channel } from './channel';
