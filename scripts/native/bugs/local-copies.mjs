// Bugs in the version protocol behind a thread's local copies of a map's entries.
import { check } from './findings.mjs';

const CHANGE = '    invalidate(entry);\n    change();\n    entry.watch_flag().reopen();';
const VERSION = '    const uint64_t version = copies.version(word);\n';
const WATCH = '    if (!copies.watch(*entry_)) return std::nullopt;\n';
const BEGIN_CLEAR = '    local_copies_.begin_clear(tables_, usage_.entries());\n';
const UNLINK = '      store_.local_copies_.invalidate(entry);\n';
const ERASE = '      table().erase(entry, retired_);\n';

/** @type {[name: string, file: string, edits: [string, string][], scenario: string][]} */
const table = [
  [
    'a number changes before its local copies are invalidated',
    'local_copies.h',
    [[CHANGE, 'change(); invalidate(entry); entry.watch_flag().reopen();']],
    "once a number's change has been seen",
  ],
  [
    'local copies may be made during a change in place',
    'local_copies.h',
    [[CHANGE, 'invalidate(entry); entry.watch_flag().reopen(); change();']],
    'while a number changes in place',
  ],
  [
    'a reader loads the version of its local copy after it has set the flag',
    'read.h',
    [[VERSION + WATCH, WATCH + VERSION]],
    'while a number changes in place',
  ],
  [
    'a reader reopens a closed flag for its local copy',
    'watch_flag.h',
    [['(state == kUnwatched && state_', '(state != kWatched && state_']],
    'while a number changes in place',
  ],
  [
    'a writer looks for local copies and closes the flag in two steps',
    'watch_flag.h',
    [
      [
        'return state_.exchange(kClosed) == kWatched;',
        'bool was = is_watched(); state_.store(kClosed); return was;',
      ],
    ],
    'while a number changes in place',
  ],
  [
    'a replacement leaves the local copies',
    'write.h',
    [['      store().local_copies_.invalidate(*entry_);\n', '']],
    'while its entry is replaced',
  ],
  [
    'an entry is removed before its local copies are invalidated',
    'store.h',
    [
      [UNLINK, ''],
      [ERASE, ERASE + UNLINK],
    ],
    'once a removal has been seen',
  ],
  [
    'a touch leaves the local copies',
    'write.h',
    [
      [
        'store().local_copies_.change_in_place(*entry_, [&] {\n      is_renewed',
        '[](auto run) { run(); }([&] { is_renewed',
      ],
    ],
    'a touch shortens its ttl',
  ],
  [
    'a local copy has the deadline from before the flag was set',
    'read.h',
    [
      [VERSION, `const Time early = entry_->deadline().load();\n${VERSION}`],
      ['version, entry_->deadline().load(),', 'version, early,'],
    ],
    'a touch shortens its ttl',
  ],
  [
    'a clear takes effect before the local copies are invalidated',
    'store.h',
    [[`${BEGIN_CLEAR}    clearing_.store(true);\n`, `clearing_.store(true);\n${BEGIN_CLEAR}`]],
    'once a clear has been seen',
  ],
  [
    'a small clear leaves the local copies',
    'local_copies.h',
    [['[this](Entry& entry) { invalidate(entry); }', '[](Entry&) {}']],
    'while a small map is cleared',
  ],
  [
    'a local copy is made of an entry that a large clear has taken',
    'read.h',
    [['.find(key) != entry_) return std::nullopt;', '.find(key) != entry_) {}']],
    'while a large map is cleared',
  ],
  [
    'local copies may be made during a clear',
    'local_copies.h',
    [
      [
        'if (!map_flag_.close()) return;',
        'const bool was = map_flag_.close(); map_flag_.reopen(); if (!was) return;',
      ],
    ],
    'while a large map is cleared',
  ],
  [
    'the word of a local copy is advanced in two steps',
    'local_copies.h',
    [['words[word_of(entry)].fetch_add(1);', 'words[word_of(entry)].store(version(word_of(entry)) + 1);']],
    'share a word revive no copy',
  ],
  [
    'local copies hide their uses from the eviction policy',
    'eviction.h',
    [['if (entry.watch_flag().is_watched())', 'if (false)']],
    'sees the uses of an entry',
  ],
  [
    'a new map inherits the hits on the local copies of an old one',
    'local_copies.h',
    [['bits.store(0,', 'bits.fetch_add(0,']],
    'counters start afresh',
  ],
];

/** @type {import('../plant.mjs').Bug[]} */
export const bugs = table.map(([name, file, edits, scenario]) => ({
  name,
  file: `core/map/${file}`,
  edits,
  test: ['model', 'local_copies', scenario],
  finding: check,
}));
