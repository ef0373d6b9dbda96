// The bugs to plant, each with the test that must catch it. See plant.mjs for the fields.
import { bugs as cache } from './bugs/cache.mjs';
import { bugs as cells } from './bugs/cells.mjs';
import { bugs as channel } from './bugs/channel.mjs';
import { bugs as coordination } from './bugs/coordination.mjs';
import { bugs as epoch } from './bugs/epoch.mjs';
import { bugs as eviction } from './bugs/eviction.mjs';
import { bugs as load } from './bugs/load.mjs';
import { bugs as localCopies } from './bugs/local-copies.mjs';
import { bugs as map } from './bugs/map.mjs';
import { bugs as memory } from './bugs/memory.mjs';
import { bugs as progress } from './bugs/progress.mjs';
import { bugs as waiting } from './bugs/waiting.mjs';

export const bugs = [
  ...cells,
  ...waiting,
  ...epoch,
  ...map,
  ...localCopies,
  ...cache,
  ...eviction,
  ...load,
  ...coordination,
  ...channel,
  ...memory,
  ...progress,
];
