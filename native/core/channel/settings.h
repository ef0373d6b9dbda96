// A channel's settings, and the figures that it reports.
#pragma once

#include <algorithm>
#include <cstdint>

#include "core/base/clock.h"

namespace cells {

// How long a job waits after a failed attempt.
struct Backoff {
  // Doubles from `initial` up to `max`, and adds up to a quarter. `random` is any 32 bits.
  [[nodiscard]] Time after(uint32_t failures, uint32_t random) const noexcept {
    // More doublings than this would outlast any process.
    constexpr uint32_t kMostDoublings = 63;
    const Time wait = initial * static_cast<Time>(uint64_t{1} << std::min(failures - 1, kMostDoublings));
    return std::min(wait, max) * (1 + 0.25 * random * 0x1p-32);
  }

  Time initial = 0;
  Time max = 0;
};

struct ChannelSettings {
  // As any of the limits: there is none.
  static constexpr uint64_t kUnlimited = uint64_t{1} << 62U;

  uint64_t capacity = kUnlimited;
  uint64_t max_attempts = 3;
  uint64_t max_failed = kUnlimited;
  Backoff backoff{};
};

// Since the channel was made.
struct ChannelTotals {
  uint64_t sent = 0;
  uint64_t completed = 0;
  uint64_t retried = 0;
  uint64_t dropped = 0;
};

struct ChannelStats {
  uint64_t ready;
  uint64_t delayed;
  uint64_t running;
  uint64_t failed;
  uint64_t bytes;
  ChannelTotals totals;
};

}  // namespace cells
