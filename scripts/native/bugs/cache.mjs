// Bugs in AtomicMap's expiry and eviction.
import { check } from './findings.mjs';

/** @type {import('../plant.mjs').Bug[]} */
export const bugs = [
  {
    name: 'a reader does not mark what it found expired',
    file: 'core/map/read.h',
    edits: [
      ['entry_->deadline().replace(deadline, Entry::kExpired)', 'entry_->deadline().load() == deadline'],
    ],
    test: ['model', 'cache', 'never brings back'],
    finding: check,
  },
  {
    name: 'an update replaces an entry that a reader has seen expire',
    file: 'core/map/write.h',
    edits: [['/*needs_old_entry=*/true', 'false']],
    test: ['model', 'cache', 'never revives'],
    finding: check,
  },
  {
    name: 'an update shows its deadline before its value',
    file: 'core/map/entry.h',
    edits: [['(deadline) | kExtended,', '(deadline),']],
    test: ['model', 'cache', 'deadline with the old value'],
    finding: check,
  },
  {
    name: 'a reader does not look again for an entry that has expired',
    file: 'core/map/read.h',
    edits: [['expired = entry_;', 'break;']],
    test: ['model', 'cache', 'set again in time'],
    finding: check,
  },
  {
    name: 'a recomputation reads the shards before it resets the earliest deadline',
    file: 'core/map/expiry.h',
    edits: [
      ['earliest_.store(kNever);', ''],
      ['lower(least);', 'earliest_.store(least);'],
    ],
    test: ['model', 'cache', 'set during a sweep'],
    finding: check,
  },
  {
    name: 'two writers both evict for one excess',
    file: 'core/map/store.h',
    edits: [
      [
        'if (!store_.usage_.remove_excess(entry.bytes(), store_.bounds_)) return;',
        'store_.usage_.remove(entry.bytes());',
      ],
    ],
    test: ['model', 'cache', 'once for one excess'],
    finding: check,
  },
  {
    name: 'eviction gives up on entries in use',
    file: 'core/map/shard_choice.h',
    edits: [['failures >= selective)', 'false)']],
    test: ['model', 'cache', 'however much the others'],
    finding: check,
  },
  {
    name: 'a value that grows evicts nothing',
    file: 'core/map/write.h',
    edits: [['maintenance_.grew = entry_->bytes() > old.bytes();', '']],
    test: ['model', 'cache', 'two values that grow'],
    finding: check,
  },
  {
    name: 'eviction starts after one batch of expired entries',
    file: 'core/map/store.h',
    edits: [['return left == 0;', 'return false;']],
    test: ['plain', 'map', 'a large write evicts nothing'],
    finding: check,
  },
  {
    name: 'a write makes room for its timer only after it has stored',
    file: 'core/map/write.h',
    edits: [
      ['if (lifetime.deadline != kNever) shard_.expiry().reserve();\n    Entry::Owned', 'Entry::Owned'],
    ],
    test: ['plain', 'allocation', 'at every size'],
    finding: /SIGABRT/,
  },
];
