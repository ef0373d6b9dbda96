// The clock by which a map's entries expire, and a channel's delayed values become due.
#pragma once

#include <bit>
#include <chrono>
#include <cstdint>
#include <ctime>
#include <limits>

#include "sync.h"

namespace cells {

// Milliseconds on a DeadlineClock. A double holds any ttl, and Infinity.
using Time = double;
inline constexpr Time kNever = std::numeric_limits<Time>::infinity();

// Every access is sequentially consistent.
class AtomicDouble {
 public:
  explicit AtomicDouble(double value = kNever) noexcept : bits_(std::bit_cast<uint64_t>(value)) {}

  [[nodiscard]] double load() const noexcept { return std::bit_cast<double>(bits_.load()); }
  void store(double value) noexcept { bits_.store(std::bit_cast<uint64_t>(value)); }
  // A compare-and-swap. False if the value was not `expected`.
  bool replace(double expected, double value) noexcept {
    auto bits = std::bit_cast<uint64_t>(expected);
    return bits_.compare_exchange_strong(bits, std::bit_cast<uint64_t>(value));
  }

 private:
  sync::Atomic<uint64_t> bits_;
};

// It is monotonic, and goes on while the machine is suspended: a token does not last longer because a laptop
// slept. The steady clock does that on macOS and Windows. On Linux only the boot-time clock does.
class DeadlineClock {
 public:
  [[nodiscard]] Time now() const noexcept { return system_time() + skew_.load(); }

  // For tests, which cannot wait for real deadlines.
  void advance(Time step) noexcept {
    for (Time skew = skew_.load(); !skew_.replace(skew, skew + step);) skew = skew_.load();
  }

 private:
  static Time system_time() noexcept {
#if defined(__linux__) && !defined(ATOMIC_CELLS_SYNC_HEADER)
    timespec time{};
    clock_gettime(CLOCK_BOOTTIME, &time);
    return static_cast<Time>(time.tv_sec) * 1e3 + static_cast<Time>(time.tv_nsec) * 1e-6;
#else
    return std::chrono::duration<Time, std::milli>(sync::Clock::now().time_since_epoch()).count();
#endif
  }

  AtomicDouble skew_{0};
};

// The time of one operation. It reads the clock at most once, and not at all if nothing has a deadline.
class LazyTime {
 public:
  explicit LazyTime(const DeadlineClock& clock) noexcept : clock_(clock) {}

  Time get() noexcept { return time_ == kNever ? time_ = clock_.now() : time_; }
  bool has_reached(Time time) noexcept { return time != kNever && time <= get(); }

 private:
  const DeadlineClock& clock_;
  Time time_ = kNever;
};

}  // namespace cells
