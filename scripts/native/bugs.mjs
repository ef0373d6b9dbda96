// The bugs to plant, each with the test that must catch it. See plant.mjs for the fields.

const race = /data race/;
const freed = /use after free|data race/;
const asleep = /lost wake-up/;
const check = /check failed/;

/** @type {import('./plant.mjs').Bug[]} */
export const bugs = [
  {
    name: 'a refill lowers the count before it credits',
    file: 'core/atomic_arc.h',
    edits: [
      ['      value->retain(spent);\n', ''],
      ['(value))) return;\n      value->release(spent);', '(value))) return value->retain(spent);'],
    ],
    test: ['model', 'arc', 'a refill races a swap'],
    finding: freed,
  },
  {
    name: 'a refill that loses keeps its credit',
    file: 'core/atomic_arc.h',
    edits: [['value->release(spent);', '']],
    test: ['model', 'arc', 'a refill races a swap'],
    finding: /leak/,
  },
  {
    name: 'a load takes one reference more than was paid for',
    file: 'core/atomic_arc.h',
    edits: [['claims(word) < tuning::kPrepaid', 'claims(word) <= tuning::kPrepaid']],
    test: ['model', 'arc', 'finds no reference left'],
    finding: freed,
  },
  {
    name: 'a swap counts void claims',
    file: 'core/atomic_arc.h',
    edits: [
      ['old->release(unclaimed(word))', 'old->release(tuning::kPrepaid - claims(word))'],
      ['old != nullptr && unclaimed(word) != 0', 'old != nullptr'],
    ],
    test: ['model', 'arc', 'void claims'],
    finding: /leak/,
  },
  {
    name: 'compare-exchange pays after it publishes',
    file: 'core/atomic_arc.h',
    edits: [
      ['if (next) next->retain(tuning::kPrepaid);', ''],
      ['static_cast<void>(next.leak());', 'if (next) next.leak()->retain(tuning::kPrepaid);'],
      ['if (next) next->release(tuning::kPrepaid);', ''],
    ],
    test: ['model', 'arc', 'swapped out at once'],
    finding: freed,
  },
  {
    name: 'compare-exchange fails although the value came back',
    file: 'core/atomic_arc.h',
    edits: [['if (seen.get() == current.get()) continue;', '']],
    test: ['model', 'arc', 'never reports the value'],
    finding: check,
  },
  {
    name: 'the last owner frees without an acquire',
    file: 'core/counted.h',
    edits: [['std::memory_order_acq_rel', 'std::memory_order_release']],
    test: ['model', 'arc', 'the last owner frees'],
    finding: race,
  },
  {
    name: 'nested values are freed by recursion',
    file: 'core/counted.h',
    edits: [['if (queue.draining) {', 'if (false) {']],
    test: ['plain', 'arc', 'a million values'],
    finding: /SIGSEGV|check failed/,
  },
  {
    name: 'the version is bumped only after the swap',
    file: 'core/versioned_cell.h',
    edits: [
      ['word.compare_exchange_strong(announced, announced + 1);', ''],
      [
        'if (watchers_.has_waiters())',
        'word.compare_exchange_strong(announced, announced + 1);\nif (watchers_.has_waiters())',
      ],
    ],
    test: ['model', 'cells', 'what another thread has read'],
    finding: check,
  },
  {
    name: 'a version word wraps around',
    file: 'core/versioned_cell.h',
    edits: [
      ['if (stamp.count() == 0) stamp.slot = new_word();', ''],
      ['if (stamp.count() == 0) words_.release(stamp.slot);', ''],
      ['announced + 1', 'stamp.count()'],
    ],
    test: ['model', 'cells', 'move the cell to a new word'],
    finding: check,
  },
  {
    name: 'a writer looks for watchers before it swaps',
    file: 'core/versioned_cell.h',
    edits: [
      ['if (watchers_.has_waiters())', 'if (watched)'],
      [
        'if (edition_.compare_exchange(',
        'if (const bool watched = watchers_.has_waiters(); edition_.compare_exchange(',
      ],
    ],
    test: ['model', 'cells', 'wakes every watcher'],
    finding: asleep,
  },
  {
    name: 'a waiter checks before it parks, not after',
    file: 'core/wait_queue.h',
    edits: [
      ['    if (!ready()) return false;\n    cancel(waiter);\n    return true;', 'return false;'],
      ['Ready ready) {\n    {', 'Ready ready) {\nif (ready()) return cancel(waiter), true;\n{'],
    ],
    test: ['model', 'cells', 'one initialiser runs'],
    finding: asleep,
  },
  {
    name: 'a peek does not check the mark again',
    file: 'core/lock_cell.h',
    edits: [['value && scalar_.load(std::memory_order_acquire) == kEncoded', 'value']],
    test: ['model', 'cells', 'never go back in time'],
    finding: check,
  },
  {
    name: 'a claim does not check again that the cell is empty',
    file: 'core/once_cell.h',
    edits: [['if (!is_full()) return Claim::kClaimed;', 'return Claim::kClaimed;']],
    test: ['model', 'cells', 'one initialiser runs'],
    finding: check,
  },
  {
    name: 'a failed initialiser wakes nobody',
    file: 'core/once_cell.h',
    edits: [['initialiser_.abandon();\n    queue_.wake_all();', 'initialiser_.abandon();']],
    test: ['model', 'cells', "initialiser's thread ends"],
    finding: asleep,
  },
  {
    name: 'an unlock is relaxed',
    file: 'core/lock.h',
    edits: [['(word, 0, std::memory_order_release)', '(word, 0, std::memory_order_relaxed)']],
    test: ['model', 'lock', 'one at a time'],
    finding: race,
  },
  {
    name: 'an unlock is relaxed, on real threads',
    file: 'core/lock.h',
    edits: [['(word, 0, std::memory_order_release)', '(word, 0, std::memory_order_relaxed)']],
    test: ['thread', 'lock', 'in turn'],
    finding: /ThreadSanitizer: data race/,
  },
  {
    name: 'an unlock with waiters is relaxed',
    file: 'core/lock.h',
    edits: [['flags, std::memory_order_release', 'flags, std::memory_order_relaxed']],
    test: ['model', 'lock', 'three threads that block'],
    finding: race,
  },
  {
    name: 'an unlock skips the wake-up',
    file: 'core/lock.h',
    edits: [['release);\n    wake_next();', 'release);']],
    test: ['model', 'lock', 'block twice'],
    finding: asleep,
  },
  {
    name: 'a cancelled waiter keeps its wake-up',
    file: 'core/lock.h',
    edits: [['== 0) wake_next();', '== 0) {}']],
    test: ['model', 'lock', 'is cancelled takes no wake-up'],
    finding: asleep,
  },
  {
    name: 'a cancelled waiter does not tell the holder to wake the rest',
    file: 'core/lock.h',
    edits: [['word_.fetch_or(kParked, ', 'word_.fetch_or(0, ']],
    test: ['model', 'lock', 'to a thread that barged'],
    finding: asleep,
  },
  {
    name: 'a woken thread takes the lock and forgets the queue',
    file: 'core/lock.h',
    edits: [['hold) | kParked;', 'hold);']],
    test: ['model', 'lock', 'three threads that block'],
    finding: asleep,
  },
  {
    name: 'a wake-up stops at an event loop',
    file: 'core/lock.h',
    edits: [['!queue_.wake_front().blocking_', '(queue_.wake_front(), false)']],
    test: ['model', 'lock', 'a busy event loop keeps no wake-up'],
    finding: asleep,
  },
  {
    name: 'an overtaken waiter gets no reservation',
    file: 'core/lock.h',
    edits: [['++waiter.losses_;', '{}']],
    test: ['model', 'lock', 'is the next to hold'],
    finding: check,
  },
  {
    name: 'a reservation outlives its heir',
    file: 'core/lock.h',
    edits: [['if (heir_ == &waiter) end_reservation();', '']],
    test: ['model', 'lock', 'its heir is cancelled'],
    finding: asleep,
  },
  {
    name: 'a brief hold swallows the news of a death',
    file: 'core/lock.h',
    edits: [['abandoned = word & kAbandoned;', 'abandoned = 0;']],
    test: ['model', 'lock', 'news of a death'],
    finding: check,
  },
  {
    name: 'garbage is freed an epoch early',
    file: 'core/epoch.h',
    edits: [['garbage.retired_in_ < limit', 'garbage.retired_in_ <= limit']],
    test: ['model', 'epoch', 'in hand'],
    finding: /data race|check failed/,
  },
  {
    name: 'a pin is shown with a weak store',
    file: 'core/epoch.h',
    edits: [
      ['store(collector_.epoch_.load())', 'store(collector_.epoch_.load(), std::memory_order_release)'],
    ],
    test: ['model', 'epoch', 'nothing is freed under a pin'],
    finding: /data race|check failed/,
  },
  {
    name: 'the horizon reads the epoch after the pins',
    file: 'core/epoch.h',
    edits: [
      ['uint64_t oldest = epoch_.load();', 'uint64_t oldest = kNotPinned;'],
      ['return oldest;', 'return std::min(oldest, epoch_.load());'],
    ],
    test: ['model', 'epoch', 'while it scans'],
    finding: /data race|check failed/,
  },
  {
    name: 'a sweeper does not look again at what it put back',
    file: 'core/epoch.h',
    edits: [['if (limit <= kept.oldest) return;', 'return;']],
    test: ['model', 'epoch', 'in hand'],
    finding: check,
  },
  {
    name: 'the stack of free slots does not count its changes',
    file: 'core/slot_pool.h',
    edits: [['((head >> 32U) + 1)', '(head >> 32U)']],
    test: ['model', 'epoch', 'one user at a time'],
    finding: /data race|check failed/,
  },
  {
    name: 'a read checks the generation before it loads',
    file: 'core/pointer_table.h',
    edits: [
      ['Ref<Value> value = slot->value.load();', ''],
      ['    return value;', 'return slot->value.load();'],
    ],
    test: ['model', 'epoch', 'a stale address'],
    finding: check,
  },
  {
    name: 'a value that has left an option can still get an address',
    file: 'core/option_cell.h',
    edits: [['address().exchange(kLeft)', 'address().load()']],
    test: ['model', 'epoch', 'stays readable under a pin'],
    finding: check,
  },
  {
    name: 'the ID parser reads a short text to full length',
    file: 'binding/id.h',
    edits: [
      ['text.size() != kLength', 'text.size() > kLength'],
      ['text[kPrefix.size() + position]', 'text.data()[kPrefix.size() + position]'],
    ],
    test: ['address', 'id', 'no part or extension'],
    finding: /heap-buffer-overflow/,
  },
];
