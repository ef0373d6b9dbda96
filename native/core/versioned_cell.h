// The public AtomicArc: a swappable value, with a version that JavaScript can check without a call.
#pragma once

#include <cstdint>
#include <utility>

#include "atomic_arc.h"
#include "cell.h"
#include "slot_pool.h"
#include "sync.h"
#include "tuning.h"
#include "value.h"
#include "wait_queue.h"

namespace cells {

// The words that JavaScript reads. Native code trusts nothing in them.
using VersionWords = SlotPool<sync::Atomic<uint64_t>>;

// The value and its version are swapped together, as one Edition. A writer announces version n + 1 in
// the word before it tries to install it. So a reader that holds edition n, and finds n in the word,
// knows that no later edition was installed at that moment.
//
// The word is never more than one ahead: a writer that announces and then loses has lost to another
// writer of the same version.
class VersionedCell final : public Cell {
 public:
  struct Edition final : Counted {
    explicit Edition(Ref<Value> initial) noexcept : value(std::move(initial)) {}
    uint64_t version = 0;
    const Ref<Value> value;  // null for undefined
  };

  static constexpr bool serves(Kind kind) noexcept { return kind == Kind::kAtomicArc; }

  VersionedCell(VersionWords& words, Ref<Value> value)
      : Cell(Kind::kAtomicArc),
        edition_(make<Edition>(std::move(value))),
        words_(words),
        slot_(words.acquire()) {
    word().store(0, std::memory_order_relaxed);  // Published with the cell itself.
    census::add(census::kBytes, kBytesOutside);
  }

  ~VersionedCell() override {
    words_.release(slot_);
    census::remove(census::kBytes, kBytesOutside);
  }

  // Spreads slots over a chunk, so that neighbours in time do not share a cache line.
  [[nodiscard]] uint64_t word_index() const noexcept {
    constexpr uint64_t kPerLine = tuning::kCacheLine / sizeof(uint64_t);
    constexpr uint64_t kLines = tuning::kSlotsPerChunk / kPerLine;
    const uint64_t offset = slot_ % tuning::kSlotsPerChunk;
    return slot_ - offset + offset % kLines * kPerLine + offset / kLines;
  }

  Ref<Edition> read() noexcept { return edition_.load(); }

  struct Written {
    bool done;
    Ref<Edition> previous;  // what the cell held, either way
  };

  // Writes `value` if `accept(value held)`, as one atomic step.
  template <class Accept>
  Written write_if(Ref<Value> value, Accept accept) {
    Ref<Edition> next = make<Edition>(std::move(value));
    Ref<Edition> current = read();
    while (accept(current->value.get())) {
      next->version = current->version + 1;
      // Sequentially consistent with the reader's Atomics.load. Failing means that it is announced.
      uint64_t announced = current->version;
      word().compare_exchange_strong(announced, next->version);
      if (edition_.compare_exchange(current, next)) {
        if (watchers_.has_waiters()) watchers_.wake_all();
        return {true, std::move(current)};
      }
    }
    return {false, std::move(current)};
  }

  Ref<Edition> write(Ref<Value> value) {
    return write_if(std::move(value), [](const Value* /*held*/) { return true; }).previous;
  }

  // Returns the version. If that is still `since`, the waiter is parked until the next write.
  uint64_t version_or_park(uint64_t since, Waiter& waiter) noexcept {
    uint64_t version = since;
    watchers_.ready_or_park(waiter, [&] { return (version = read()->version) != since; });
    return version;
  }

  Item peek() noexcept override { return Item(read()->value); }
  void cancel(Waiter& waiter) noexcept override { watchers_.cancel(waiter); }

 private:
  static constexpr size_t kBytesOutside = sizeof(Edition) + sizeof(uint64_t);

  sync::Atomic<uint64_t>& word() noexcept { return words_[word_index()]; }

  AtomicArc<Edition> edition_;
  WaitQueue watchers_;
  VersionWords& words_;
  const uint32_t slot_;
};

}  // namespace cells
