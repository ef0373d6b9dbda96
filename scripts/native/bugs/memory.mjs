// Bugs in the heap, the background thread, and a map's use of that thread.
import { asleep, check, freed, race } from './findings.mjs';

/** @type {import('../plant.mjs').Bug[]} */
export const bugs = [
  {
    name: 'a free block does not merge with the block before it',
    file: 'core/heap/free_blocks.h',
    edits: [['if (freed.is_previous_free) {', 'if (false) {']],
    test: ['plain', 'heap', 'small free blocks merge'],
    finding: /check failed|assertion failed/,
  },
  {
    name: 'a block is never taken from the list of its own size',
    file: 'core/heap/free_blocks.h',
    edits: [['heads_[list]->size() >= size', 'size < 1024']],
    test: ['plain', 'heap', 'of the same size'],
    finding: check,
  },
  {
    name: 'the heap purges only when its holes are a large part of it',
    file: 'core/heap/heap.h',
    edits: [['peak_ - used_ > std::max(tuning::kKeptFreeBytes, peak_ / 64)', 'false']],
    test: ['plain', 'heap', 'a small part of the heap'],
    finding: check,
  },
  {
    name: 'the heap keeps the pages of free blocks under 16 KiB',
    file: 'core/heap/free_blocks.h',
    edits: [['>= sizeof(Block) + before_page + kPageSize', '>= 4 * kPageSize']],
    test: ['plain', 'heap', 'however small its hole'],
    finding: check,
  },
  {
    name: 'the background thread ends without looking for a late task',
    file: 'core/base/background.h',
    edits: [
      [
        'if (queue_.compare_exchange_strong(word, kIdle, std::memory_order_release)) break;',
        'if (queue_.load() == word) { queue_.store(kIdle); break; }',
      ],
    ],
    test: ['model', 'background', 'arrives as the background thread ends'],
    finding: check,
  },
  {
    name: 'the background thread ends with a relaxed store',
    file: 'core/base/background.h',
    edits: [['kIdle, std::memory_order_release', 'kIdle, std::memory_order_relaxed']],
    test: ['model', 'background', 'if no thread can start'],
    finding: race,
  },
  {
    name: 'drain does not wait for a task that is running',
    file: 'core/base/background.h',
    edits: [['acquire) == kIdle) return;', 'acquire) <= kEmpty) return;']],
    test: ['model', 'background', 'drain returns after'],
    finding: /check failed|data race/,
  },
  {
    name: 'the background thread does not wake drain',
    file: 'core/base/background.h',
    edits: [['reached.notify_one();', '']],
    test: ['model', 'background', 'drain returns after'],
    finding: asleep,
  },
  {
    name: 'a reader frees all the garbage that it was handed',
    file: 'core/map/readers.h',
    edits: [['is_large(retired) &&', 'false &&']],
    test: ['model', 'background', 'nor the reader that it races'],
    finding: check,
  },
  {
    name: 'a clear gives its tables to the background thread past the readers',
    file: 'core/map/store.h',
    edits: [['readers_.offer_to_readers(retired[index], index);', '']],
    test: ['model', 'background', 'a reader is still reading'],
    finding: freed,
  },
  {
    name: 'the removal of expired entries does not own its map',
    file: 'core/map/store.h',
    edits: [['Ref<Counted>::share(store_.owner_)', '{}']],
    test: ['model', 'background', 'keeps alive a map'],
    finding: freed,
  },
  {
    name: 'an iterator does not mark the entry that it skips',
    file: 'core/map/read.h',
    edits: [['|| entry.deadline().replace(deadline, Entry::kExpired)', '|| true']],
    test: ['model', 'background', 'a walk has skipped'],
    finding: check,
  },
  {
    name: 'an iterator reads the clock after it has found an entry',
    file: 'core/map/read.h',
    edits: [['if (!time.has_reached(next_expiry_.due(', 'if (false && !time.has_reached(next_expiry_.due(']],
    test: ['model', 'background', 'a walk comes to a key that is set again'],
    finding: check,
  },
];
