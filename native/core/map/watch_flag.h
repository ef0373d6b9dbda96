// WatchFlag: tells a writer whether some thread may have a local copy of what it is about to change.
#pragma once

#include <atomic>
#include <cstdint>

#include "core/base/sync.h"

namespace cells {

// local_copies.h has the protocol. Any thread may call watch(). The rest needs the latch that guards the
// flag's owner.
//
// state_      meaning
// kUnwatched  no local copy is valid
// kWatched    a local copy may be valid, so a writer must advance the version word
// kClosed     a change is in progress, or the owner has been removed: no copy may be made
class WatchFlag {
 public:
  // False if the flag is closed. On success it has read from the last reopen(), so it sees that change.
  bool watch() noexcept {
    uint8_t state = state_.load();
    return (state == kUnwatched && state_.compare_exchange_strong(state, kWatched)) || state == kWatched;
  }

  [[nodiscard]] bool is_watched() const noexcept { return state_.load() == kWatched; }

  // Returns whether the flag was watched.
  bool close() noexcept { return state_.exchange(kClosed) == kWatched; }

  // Release pairs with watch(). A reader that still finds the flag closed merely makes no copy.
  void reopen() noexcept { state_.store(kUnwatched, std::memory_order_release); }

 private:
  enum State : uint8_t { kUnwatched, kWatched, kClosed };

  sync::Atomic<uint8_t> state_{kUnwatched};
};

}  // namespace cells
