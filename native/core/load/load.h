// Load: one run of a user's function that computes a missing value, and the outcome that its waiters share.
#pragma once

#include <atomic>
#include <cstdint>
#include <utility>

#include "core/base/checks.h"
#include "core/base/counted.h"
#include "core/base/counters.h"
#include "core/base/object.h"
#include "core/base/sync.h"
#include "core/base/value.h"
#include "core/waiting/wait_queue.h"

namespace cells {

// A load starts as kRunning, and changes once.
// @shared
enum class LoadState : uint8_t {
  kRunning,
  kLoaded,    // the outcome is the value, which may be undefined
  kFailed,    // the outcome is a description of the error
  kTimedOut,  // the deadline came first, and there is no outcome
  kRetry,     // the waiters get no outcome, and must look at the cell again
};

// A load follows the rules of the call that started it, whoever joins it later.
//
//                          kInit (getOrInit, once cells)         kFetch
//   an error goes to       the loader alone; waiters retry       every waiter
//   a deadline             none                                  loadTimeout
//   after an invalidation  it keeps the key until it ends,       it gives the key up at once; those who
//                          and its waiters retry                 wait already still get its outcome
enum class LoadRules : uint8_t { kInit, kFetch };

// Who starts a load, and on what terms.
struct LoadRequest {
  ThreadId thread;
  LoadRules rules = LoadRules::kInit;
  // The time that the loader may take, which only kFetch may limit.
  sync::Clock::duration timeout = sync::Clock::duration::max();
};

// The latch of the cell that owns the load must be held for invalidate() and end(), so the two come in one
// order or the other. Waiters need no latch.
class Load : public Counted {
 public:
  explicit Load(const LoadRequest& request) noexcept
      : request_(request),
        deadline_(request.timeout == sync::Clock::duration::max() ? Instant::max()
                                                                  : sync::Clock::now() + request.timeout) {
    CELLS_ASSERT(request.rules == LoadRules::kFetch || deadline_ == Instant::max());
    counters::add(counters::kBytes, sizeof(Load));
  }

  [[nodiscard]] const LoadRequest& request() const noexcept { return request_; }
  [[nodiscard]] LoadRules rules() const noexcept { return request_.rules; }
  [[nodiscard]] Instant deadline() const noexcept { return deadline_; }
  // Never 0, and never given to another load.
  [[nodiscard]] uint64_t serial() const noexcept { return serial_; }
  WaitQueue& queue() noexcept { return queue_; }

  // Pairs with the store in end(), which publishes the outcome.
  [[nodiscard]] LoadState state() const noexcept { return static_cast<LoadState>(state_.load()); }
  [[nodiscard]] bool is_running() const noexcept { return state() == LoadState::kRunning; }
  [[nodiscard]] bool is_overdue() const noexcept {
    return deadline_ != Instant::max() && sync::Clock::now() >= deadline_;
  }

  [[nodiscard]] const Item& outcome() const noexcept {
    CELLS_ASSERT(!is_running());
    return outcome_;
  }

  // How many writes have come since the load started. After the first, its result is too old to store.
  [[nodiscard]] uint64_t writes() const noexcept { return writes_.load(); }
  [[nodiscard]] bool is_invalidated() const noexcept { return writes() != 0; }

  // Counts a write or a removal of the value that is being loaded. A write may have stored a value that
  // serves the waiters of an initialiser, so they wake and look.
  void invalidate() noexcept {
    writes_.fetch_add(1);
    if (rules() == LoadRules::kInit) wake_waiters();
  }

  // The caller must call wake_waiters() afterwards, best with the latch released.
  void end(LoadState state, Item outcome) noexcept {
    CELLS_ASSERT(is_running() && state != LoadState::kRunning);
    outcome_ = std::move(outcome);
    state_.store(static_cast<uint8_t>(state));
  }

  // A waiter parks before it reads state_ and writes_, and all of these accesses are sequentially
  // consistent. So either this call sees the waiter, or the waiter sees the change.
  void wake_waiters() noexcept {
    if (queue_.has_waiters()) queue_.wake_all();
  }

 protected:
  ~Load() override { counters::remove(counters::kBytes, sizeof(Load)); }

 private:
  static uint64_t next_serial() noexcept {
    static std::atomic<uint64_t> next{1};
    return next.fetch_add(1, std::memory_order_relaxed);
  }

  const LoadRequest request_;
  const Instant deadline_;
  const uint64_t serial_ = next_serial();
  sync::Atomic<uint8_t> state_{static_cast<uint8_t>(LoadState::kRunning)};
  sync::Atomic<uint64_t> writes_{0};
  Item outcome_;
  WaitQueue queue_;
};

// One thread's part in a load: as its loader, or as a waiter. It keeps the load and its outcome alive.
struct LoadTicket {
  static LoadTicket for_loader(Ref<Load> load) noexcept { return {std::move(load), true, 0}; }
  // The latch of the load's cell must be held.
  static LoadTicket for_waiter(Load& load) noexcept {
    return {Ref<Load>::share(&load), false, load.writes()};
  }

  Ref<Load> load;
  bool is_loader = false;
  // Load::writes() when the waiter joined. A later write may have stored a value, so the waiter then looks.
  uint64_t writes_seen = 0;
};

// The result of asking for a value: the value if it is present, and otherwise a ticket for its load.
struct LoadAttempt {
  [[nodiscard]] bool is_present() const noexcept { return !ticket.load; }

  Item value;
  LoadTicket ticket;
};

}  // namespace cells
