// A lock for a few steps of C++. It is never held when a native call returns, so a thread cannot be
// terminated while it holds one.
#pragma once

#include <algorithm>

#include "checks.h"
#include "sync.h"
#include "tuning.h"

namespace cells {

// Most holds end sooner than a system call does, so a waiter first spins. Some last far longer: the holder
// may map memory, start a thread or count expired entries, or lose its processor. So the waiter then yields,
// and at last sleeps, for twice as long each time. Nobody wakes it, which keeps unlock() a plain store.
class CELLS_CAPABILITY("latch") Latch {
 public:
  void lock() noexcept CELLS_ACQUIRE() {
    // Acquire pairs with the release in unlock().
    while (held_.exchange(true, std::memory_order_acquire)) [[unlikely]] {
        await_release();
      }
    if constexpr (kChecked) has_holder_ = true;
  }

  void unlock() noexcept CELLS_RELEASE() {
    assert_held();
    if constexpr (kChecked) has_holder_ = false;
    held_.store(false, std::memory_order_release);
  }

  // Fails in a checked build if the latch is free. If another thread holds it, this read is a data race,
  // which ThreadSanitizer and the model checker report.
  void assert_held() const noexcept CELLS_ASSERT_CAPABILITY() { CELLS_ASSERT(has_holder_); }

 private:
  [[gnu::noinline]] void await_release() const noexcept {
    for (unsigned round = 0; round < tuning::kSpinRounds; ++round) {
      for (unsigned spin = 0; spin < tuning::kFirstLatchSpin << round; ++spin) sync::pause();
      if (!held_.load(std::memory_order_relaxed)) return;
    }
    for (unsigned round = 0; round < tuning::kLatchYields; ++round) {
      sync::yield();
      if (!held_.load(std::memory_order_relaxed)) return;
    }
    for (auto span = tuning::kFirstLatchSleep; held_.load(std::memory_order_relaxed);
         span = std::min(2 * span, tuning::kLongestLatchSleep)) {
      sync::sleep_for(span);
    }
  }

  sync::Atomic<bool> held_{false};
  // Only a checked build writes this. It is not atomic on purpose: see assert_held().
  bool has_holder_ = false;
};

// Holds a latch until the end of the scope. Clang's analysis cannot see through libstdc++'s lock_guard.
class CELLS_SCOPED_CAPABILITY LatchGuard {
 public:
  explicit LatchGuard(Latch& latch) noexcept CELLS_ACQUIRE(latch) : latch_(latch) { latch.lock(); }
  LatchGuard(const LatchGuard&) = delete;
  LatchGuard& operator=(const LatchGuard&) = delete;
  ~LatchGuard() CELLS_RELEASE() { latch_.unlock(); }

 private:
  Latch& latch_;
};

}  // namespace cells
