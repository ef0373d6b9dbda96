// One atomic variable under the C++ memory model: every value that it has had, and who may still read which.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "explorer.h"
#include "memory.h"

namespace explorer {

struct Location {
  struct Store {
    uint64_t value;
    uint64_t hash;         // of all that led to this store
    VectorClock released;  // what an acquire of it learns
    VectorClock seen_at;   // each thread's first step that wrote or read it, or 0
  };

  [[nodiscard]] size_t latest() const { return count - 1; }

  // Coherence: no load goes back before a store that happens before it, or that such a load has read.
  [[nodiscard]] size_t oldest_readable(const VectorClock& clock, std::memory_order order) const {
    const size_t floor = order == std::memory_order_seq_cst ? seq_cst_floor : 0;
    for (size_t index = latest(); index > floor; --index) {
      for (unsigned thread = 0; thread < kThreads; ++thread) {
        const uint16_t step = stores[index].seen_at.steps[thread];
        if (step != 0 && step <= clock.steps[thread]) return index;
      }
    }
    return floor;
  }

  // The thread has written or read this store.
  void observe(size_t index, unsigned thread, const VectorClock& clock, std::memory_order order) {
    uint16_t& step = stores[index].seen_at.steps[thread];
    if (step == 0) step = clock.steps[thread];
    if (order == std::memory_order_seq_cst) seq_cst_floor = index;
  }

  const void* address;
  size_t count;
  size_t seq_cst_floor;  // the last store that a seq_cst operation wrote or read
  std::array<Store, 256> stores;
};

constexpr bool acquires(std::memory_order order) {
  return order != std::memory_order_relaxed && order != std::memory_order_release;
}

constexpr bool releases(std::memory_order order) {
  return order == std::memory_order_release || order == std::memory_order_acq_rel ||
         order == std::memory_order_seq_cst;
}

}  // namespace explorer
