// Step: one native call's share of a save or a restore. The event loop turns between steps.
#pragma once

#include <chrono>

#include "core/base/clock.h"

namespace cells::persistence {

class Step {
 public:
  // Date.now() drops the fraction of a millisecond, so the time between two dates may be off by this much.
  static constexpr Time kDateError = 1;

  // `date` is what Date.now() has just given.
  explicit Step(Time date) noexcept : date_(date) {}

  [[nodiscard]] Time date() const noexcept { return date_ + elapsed(); }
  [[nodiscard]] bool is_over() const noexcept { return elapsed() >= kMilliseconds; }

 private:
  using Clock = std::chrono::steady_clock;
  static constexpr Time kMilliseconds = 3;

  [[nodiscard]] Time elapsed() const noexcept {
    return std::chrono::duration<Time, std::milli>(Clock::now() - start_).count();
  }

  const Time date_;
  const Clock::time_point start_ = Clock::now();
};

}  // namespace cells::persistence
