// Bugs in the eviction policy and its ghosts.
import { check, freed, race, stopped } from './findings.mjs';

/** @type {import('../plant.mjs').Bug[]} */
export const bugs = [
  {
    name: 'a write may evict its own entry',
    file: 'core/map/eviction.h',
    edits: [
      ['entry.hash() != spared && (uses == 0 || any)', 'uses == 0 || any'],
      ['summarize(spared, now).next_queue()', 'summarize(~spared, now).next_queue()'],
    ],
    test: ['model', 'cache', 'alone in its shard'],
    finding: check,
  },
  {
    name: 'a table of ghosts is freed without waiting for readers',
    file: 'core/map/ghosts.h',
    edits: [['retired.add(*old, destroy);', 'destroy(old);']],
    test: ['model', 'cache', 'while a clear frees them'],
    finding: freed,
  },
  {
    name: 'a table of ghosts is published with relaxed order',
    file: 'core/map/ghosts.h',
    edits: [['table_.exchange(table)', 'table_.exchange(table, std::memory_order_relaxed)']],
    test: ['model', 'cache', 'has just made'],
    finding: race,
  },
  {
    name: 'a miss marks its ghost with a plain store',
    file: 'core/map/ghosts.h',
    edits: [
      [
        'ghost.word->compare_exchange_strong(ghost.bits, counted, std::memory_order_relaxed)',
        'ghost.word->store(counted), true',
      ],
    ],
    test: ['model', 'cache', 'count once'],
    finding: check,
  },
  {
    name: 'a miss takes the latch to count its ghost',
    file: 'core/map/read.h',
    edits: [
      [
        'store_.shard_for(hash_).eviction.note_miss(',
        'const LatchGuard planted(store_.shard_for(hash_).latch); store_.shard_for(hash_).eviction.note_miss(',
      ],
    ],
    test: ['model', 'cache', 'counts its ghost'],
    finding: stopped,
  },
  {
    name: 'a hit on a ghost of the main queue grows the small queue',
    file: 'core/map/ghosts.h',
    edits: [['? 1 : UINT64_MAX', '? 1 : 1']],
    test: ['plain', 'eviction', 'grows back'],
    finding: check,
  },
  {
    name: 'the shards are compared without their latches',
    file: 'core/map/shard_choice.h',
    edits: [
      [
        'LockedShard shard(*this, index);\n    shard.eviction().adapt();\n    summaries[index] = shard.eviction().',
        'summaries[index] = shards_[index].eviction.',
      ],
    ],
    test: ['model', 'cache', 'compare the shards evict one entry each'],
    finding: race,
  },
  {
    name: 'a comparison of the shards picks the newest entry',
    file: 'core/map/shard_choice.h',
    edits: [['part.front_enqueued_at < whole', 'part.front_enqueued_at > whole']],
    test: ['plain', 'eviction', 'only a few values fit'],
    finding: check,
  },
  {
    name: 'the steps of one comparison of the shards share a tick',
    file: 'core/map/shard_choice.h',
    edits: [['now = usage_.next_tick();', 'now = usage_.tick();']],
    test: ['plain', 'eviction', 'read most'],
    finding: check,
  },
];
