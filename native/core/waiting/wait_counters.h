// WaitCounters: what metrics() shows of the calls that wait for a lock or for permits, and of holders that
// died. Only a call that is about to wait, a call that has waited and a thread's end write here.
#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>

#include "core/base/checks.h"
#include "core/base/latch.h"
#include "core/base/sync.h"

namespace cells {

// The time waited includes the calls that still wait, so that a lock which is never released shows at once.
// It is the sum of (end - start) over the finished waits, plus (now - start) over the others. So each start
// is subtracted from `balance_` and each end is added, and a reader adds `now` once for each waiting call.
//
// For example, A waits from 10 to 15 and B from 12 on. The balance is -10 - 12 + 15 = -7, and at 20 the time
// waited is -7 + 1 * 20 = 13. The balance wraps, which the sum undoes.
class WaitCounters {
 public:
  struct Totals {
    double waiting;
    double waits;
    double waited_ms;
    double recoveries;
  };

  // `change` calls have begun to wait, or have stopped if it is negative.
  void count_calls(int64_t change) noexcept {
    if (change == 0) return;
    const auto calls = static_cast<uint64_t>(change);
    const LatchGuard guard(latch_);
    waiting_.store(waiting_.load(std::memory_order_relaxed) + calls, std::memory_order_relaxed);
    if (change > 0) waits_ += calls;
    balance_ -= calls * microseconds();
  }

  // Call this before releasing the dead holder's lock, which then publishes the count to the next holder.
  void count_recovery() noexcept { recoveries_.fetch_add(1, std::memory_order_relaxed); }

  // Relaxed, since the count publishes no other data.
  [[nodiscard]] uint64_t waiting() const noexcept { return waiting_.load(std::memory_order_relaxed); }

  // The clock is read under the latch, here and in count_calls(), so the time waited never falls.
  Totals totals() noexcept {
    const LatchGuard guard(latch_);
    const uint64_t calls = waiting();
    const uint64_t waited = calls == 0 ? balance_ : balance_ + calls * microseconds();
    return {static_cast<double>(calls), static_cast<double>(waits_), static_cast<double>(waited) / 1000,
            static_cast<double>(recoveries_.load(std::memory_order_relaxed))};
  }

 private:
  static uint64_t microseconds() noexcept {
    const auto time = sync::Clock::now().time_since_epoch();
    return static_cast<uint64_t>(std::chrono::duration_cast<std::chrono::microseconds>(time).count());
  }

  Latch latch_;
  std::atomic<uint64_t> recoveries_{0};
  // Changes only under the latch. It is atomic so that Semaphore.waiting can read it without.
  std::atomic<uint64_t> waiting_{0};
  uint64_t waits_ CELLS_GUARDED_BY(latch_) = 0;
  uint64_t balance_ CELLS_GUARDED_BY(latch_) = 0;
};

}  // namespace cells
