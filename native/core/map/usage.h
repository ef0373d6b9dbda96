// How many entries and bytes a whole map holds, and the bounds on both.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "core/base/sync.h"
#include "core/base/tuning.h"

namespace cells {

inline constexpr uint64_t kNoBound = UINT64_MAX;

struct Bounds {
  uint64_t entries = kNoBound;
  uint64_t bytes = kNoBound;
};

struct Totals {
  uint64_t entries = 0;
  uint64_t bytes = 0;
};

// A count changes only under the latch of the shard that gains or loses the entry. So a writer that finds a
// bound exceeded, and then takes the latches in turn, finds the entries that were counted.
class alignas(tuning::kCacheLine) Usage {
 public:
  [[nodiscard]] uint64_t entries() const noexcept { return entries_.load(); }
  [[nodiscard]] uint64_t bytes() const noexcept { return bytes_.load(); }

  [[nodiscard]] bool exceeds(const Bounds& bounds) const noexcept {
    return entries() > bounds.entries || bytes() > bounds.bytes;
  }

  // The map's logical clock: see Tick in eviction.h. It is here to share the cache line that each insertion
  // writes anyway. Relaxed: the clock only guides eviction, and a shard's latch orders its entries' ticks.
  [[nodiscard]] uint64_t tick() const noexcept { return tick_.load(std::memory_order_relaxed); }
  uint64_t next_tick() noexcept { return tick_.fetch_add(1, std::memory_order_relaxed) + 1; }

  void add(size_t bytes) noexcept {
    entries_.fetch_add(1);
    resize(0, bytes);
  }

  void resize(size_t from, size_t to) noexcept {
    if (from != to) bytes_.fetch_add(to - from);
  }

  void remove(size_t bytes, size_t entries = 1) noexcept {
    entries_.fetch_sub(entries);
    bytes_.fetch_sub(bytes);
  }

  // Takes one entry off the counts, but only if a bound is still exceeded, and says whether it did. Two
  // writers that saw the same excess therefore evict one entry between them.
  bool remove_excess(size_t bytes, const Bounds& bounds) noexcept {
    if (take_above(entries_, bounds.entries, 1)) {
      bytes_.fetch_sub(bytes);
    } else if (take_above(bytes_, bounds.bytes, bytes)) {
      entries_.fetch_sub(1);
    } else {
      return false;
    }
    return true;
  }

 private:
  static bool take_above(sync::Atomic<uint64_t>& count, uint64_t bound, uint64_t amount) noexcept {
    for (uint64_t seen = count.load(); seen > bound;) {
      if (count.compare_exchange_strong(seen, seen - amount)) return true;
    }
    return false;
  }

  sync::Atomic<uint64_t> entries_{0};
  sync::Atomic<uint64_t> bytes_{0};
  std::atomic<uint64_t> tick_{0};
};

}  // namespace cells
