// Bugs in the load protocol, in a map and in a once cell.
import { asleep, check, freed, race, stopped } from './findings.mjs';

/** @type {import('../plant.mjs').Bug[]} */
export const bugs = [
  {
    name: 'a once cell starts an initialiser without checking that it is empty',
    file: 'core/once/once_cell.h',
    edits: [['if (Ref<Value> value = get()) return {Item(std::move(value)), {}};', '']],
    test: ['model', 'load', 'once: one initialiser runs'],
    finding: check,
  },
  {
    name: 'a failed initialiser of a once cell wakes nobody',
    file: 'core/once/once_cell.h',
    edits: [['load.wake_waiters();', '']],
    test: ['model', 'load', 'once: the next caller'],
    finding: asleep,
  },
  {
    name: 'a removal does not invalidate a load',
    file: 'core/map/write.h',
    edits: [['loads().invalidate(key_);\n    return remove_entry();', 'return remove_entry();']],
    test: ['model', 'load', 'wins over the load'],
    finding: check,
  },
  {
    name: 'a deletion by prefix leaves loads alone',
    file: 'core/map/prefix.h',
    edits: [['store.invalidate_loads(matches);', '']],
    test: ['model', 'load', 'wins over the load'],
    finding: check,
  },
  {
    name: 'a write wakes nobody who waits for an initialiser',
    file: 'core/load/load.h',
    edits: [['if (rules() == LoadRules::kInit) wake_waiters();', '']],
    test: ['model', 'load', 'an initialiser that still runs'],
    finding: asleep,
  },
  {
    name: 'a load looks for waiters before it ends',
    file: 'core/map/map_cell.h',
    edits: [
      [
        '      end_under_latch(write, load, state, std::move(error));\n    }\n    load.wake_waiters();',
        'load.wake_waiters();\nend_under_latch(write, load, state, std::move(error));\n}',
      ],
    ],
    test: ['model', 'load', 'about to park'],
    finding: asleep,
  },
  {
    name: 'a load publishes its state before its outcome',
    file: 'core/load/load.h',
    edits: [
      ['    outcome_ = std::move(outcome);\n', ''],
      [
        'state_.store(static_cast<uint8_t>(state));',
        'state_.store(static_cast<uint8_t>(state));\noutcome_ = std::move(outcome);',
      ],
    ],
    test: ['model', 'load', 'a result that is not stored'],
    finding: race,
  },
  {
    name: 'an invalidated initialiser gives its key up',
    file: 'core/map/load_table.h',
    edits: [['!node.load || node.load->rules() == LoadRules::kFetch', 'true']],
    test: ['model', 'load', 'follows an invalidated one'],
    finding: race,
  },
  {
    name: 'an invalidated fetch keeps its key',
    file: 'core/map/load_table.h',
    edits: [['!node.load || node.load->rules() == LoadRules::kFetch', '!node.load']],
    test: ['model', 'load', 'follows a removal'],
    finding: check,
  },
  {
    name: 'a change in place does not invalidate a refresh',
    file: 'core/map/write.h',
    edits: [['deadline_});\n    loads().invalidate(key_);', 'deadline_});']],
    test: ['model', 'load', 'changes in place'],
    finding: check,
  },
  {
    name: 'a result is stored after its load has timed out',
    file: 'core/map/map_cell.h',
    edits: [
      [
        '      if (!load.is_running()) return;\n      const bool is_invalidated',
        'if (!load.is_running()) return write.store_loaded(result, ttl_);\nconst bool is_invalidated',
      ],
    ],
    test: ['model', 'load', 'races its deadline'],
    finding: check,
  },
  {
    name: 'only the loader can time a load out',
    file: 'core/load/loading_cell.h',
    edits: [['if (load.is_running() && load.is_overdue()) time_out(load);', '']],
    test: ['model', 'load', 'never runs again'],
    finding: check,
  },
  {
    name: 'a refresh does not check the age again under the latch',
    file: 'core/map/map_cell.h',
    edits: [
      [
        'if (write.entry() == nullptr || write.age() < refresh_after) return {};',
        'if (write.entry() == nullptr) return {};',
      ],
    ],
    test: ['model', 'load', 'one of two callers refreshes'],
    finding: check,
  },
  {
    name: 'a hit during a refresh takes the latch',
    file: 'core/map/read.h',
    edits: [['delays_refresh(entry_->key(), time,', 'delays_refresh(entry_->key(), kNever,']],
    test: ['model', 'load', 'a hit takes no latch'],
    finding: stopped,
  },
  {
    name: 'the record of a refresh is freed while a hit reads it',
    file: 'core/map/load_table.h',
    edits: [['nodes_.erase(node, retired_);', 'RetireList now; nodes_.erase(node, now);']],
    test: ['model', 'load', 'a hit reads the record'],
    finding: freed,
  },
  {
    name: 'an eviction leaves the record of a failed refresh',
    file: 'core/map/store.h',
    edits: [['loads().forget_failure(entry.key());', '']],
    test: ['model', 'load', 'leaves nothing once its entry'],
    finding: check,
  },
];
