// Lock: a lock that can be tried, blocked on and awaited, and that is released if its holder's thread ends.
//
// word_ holds the holder's thread ID and the flag kQueued, which sends locks and unlocks to the slow path.
// fair_queue.h has the policy, and defines poll, park, reservation, stall and monitor.
//
// Invariants:
//  1. A thread holds the lock only by writing its own ID into word_. An unlock never gives the lock to a
//     waiter: it frees the lock and wakes the waiter, which then polls.
//  2. While kQueued is set, the lock is taken and released only under the queue's mutex.
//  3. If the lock is held and a waiter is parked, kQueued is set, or else an earlier unlock has woken an
//     older waiter. That waiter's poll will set kQueued again. If it stalls, the monitor wakes the next.
//
// How the lock passes from thread A to a waiter B:
//  1. B's poll() finds the lock held, sets kQueued, and parks B in the queue.
//  2. A's unlock() fails its fast path because of kQueued. unlock_slow() frees the lock, clears kQueued and
//     wakes B. Until B polls, any thread can lock and unlock on the fast path.
//  3. Usually B polls and takes the lock. But suppose that A has locked again first. Then B's poll sets
//     kQueued, and B stays first in the queue. Steps 2 and 3 may repeat for a millisecond.
//  4. After that B has a reservation. The next unlock_slow() frees the lock but leaves kQueued set, so A's
//     try_lock() must ask the queue, which refuses. B's poll() takes the lock.
//  5. If B is an event loop and is too busy to poll in time, it is stalled and its reservation lapses. A's
//     try_lock() succeeds again, and the monitor wakes the waiter behind B.
#pragma once

#include <cstdint>
#include <mutex>

#include "core/base/checks.h"
#include "core/base/sync.h"
#include "core/base/tuning.h"
#include "fair_queue.h"

namespace cells {

class Lock {
 public:
  // A guard's hold lasts until JavaScript unlocks. A brief hold ends within the native call that began it.
  // try_lock() waits for a brief hold to end, so JavaScript sees the lock as held only while a guard exists.
  enum class Hold : uint8_t { kGuard, kBrief };

  enum class Outcome : uint8_t {
    kAcquired,
    kRecovered,  // acquired, and the last guard's thread ended without unlocking
    kHeld,
    kReserved,  // free, but reserved for a waiter
  };
  static bool won(Outcome outcome) noexcept { return outcome <= Outcome::kRecovered; }

  Outcome try_lock(ThreadId thread, Hold hold = Hold::kGuard) noexcept {
    uint64_t word = 0;
    // Acquire, here and wherever the lock is taken, pairs with the release in each way to unlock.
    if (word_.compare_exchange_strong(word, held_by(thread, hold), std::memory_order_acquire)) [[likely]] {
      return Outcome::kAcquired;
    }
    return try_contended(thread, hold, word);
  }

  // Tries for a few microseconds, since most holds are that short. A thread does this after try_lock() has
  // failed and before it blocks. It pauses first: looking at once would make two threads trade the lock, and
  // its cache line, at every step.
  Outcome spin(ThreadId thread, Hold hold = Hold::kGuard) noexcept {
    for (unsigned round = 0; round < tuning::kLockSpinRounds; ++round) {
      for (unsigned pause = 0; pause < tuning::kFirstSpin << round; ++pause) sync::pause();
      if (is_guard(word_.load(std::memory_order_relaxed))) continue;
      if (const Outcome outcome = try_lock(thread, hold); outcome != Outcome::kHeld) return outcome;
    }
    return Outcome::kHeld;
  }

  // Takes the lock for the waiter, or parks the waiter.
  Outcome poll(Waiter& waiter, Hold hold = Hold::kGuard) noexcept {
    return take_if(waiter.thread(), hold, [&](uint64_t free) { return queue_.poll(waiter, {}, free); });
  }

  // Polls and sleeps as FairQueue::wait() does. It does not sleep if the waiter's thread holds the lock.
  Outcome wait(Waiter& waiter, Instant deadline, Hold hold = Hold::kGuard) noexcept {
    Outcome outcome = Outcome::kHeld;
    queue_.wait(waiter, deadline, [&] {
      outcome = poll(waiter, hold);
      return won(outcome) || is_held_by(waiter.thread());
    });
    return outcome;
  }

  void cancel(Waiter& waiter) noexcept {
    take_if(waiter.thread(), Hold::kGuard, [&](uint64_t /*free*/) {
      queue_.remove(waiter);
      return false;
    });
  }

  void unlock(ThreadId thread) noexcept {
    uint64_t word = held_by(thread, Hold::kGuard);
    // Release publishes what the lock guards.
    if (!word_.compare_exchange_strong(word, 0, std::memory_order_release)) [[unlikely]] {
      unlock_slow(0);
    }
  }

  // Unlocks for a holder whose thread is ending.
  void abandon() noexcept { unlock_slow(kAbandoned); }

  // Ends a brief hold. kAbandoned is kept for the next guard.
  void end_brief() noexcept {
    uint64_t word = word_.load(std::memory_order_relaxed) & ~kQueued;
    const uint64_t abandoned = word & kAbandoned;
    if (!word_.compare_exchange_strong(word, abandoned, std::memory_order_release)) unlock_slow(abandoned);
  }

  // Turns a brief hold into a guard's hold.
  void prolong() noexcept { word_.fetch_and(~kBrief); }

  [[nodiscard]] bool is_held_by(ThreadId thread) const noexcept {
    return holder_in(word_.load(std::memory_order_relaxed)) == thread;
  }

  [[nodiscard]] bool has_guard() const noexcept { return is_guard(word_.load()); }

  // The thread that has a guard, or 0.
  [[nodiscard]] ThreadId holder() const noexcept {
    const uint64_t word = word_.load();
    return is_guard(word) ? holder_in(word) : 0;
  }

  // The thread of the waiter for which the free lock is reserved, or 0.
  [[nodiscard]] ThreadId reserved_for() const noexcept {
    if (const uint64_t word = word_.load(); (word & kQueued) == 0 || is_guard(word)) return 0;
    const std::lock_guard lock(queue_.mutex());
    const Waiter* waiter = queue_.reservation();
    return waiter == nullptr ? 0 : waiter->thread();
  }

  // Whether try_lock() would fail. The guard is checked last, because a reservation turns into a guard.
  [[nodiscard]] bool is_locked() const noexcept { return reserved_for() != 0 || has_guard(); }

 private:
  static constexpr uint64_t kQueued = 1;
  static constexpr uint64_t kAbandoned = 2;
  static constexpr uint64_t kBrief = 4;
  static constexpr unsigned kFlagBits = 3;

  static ThreadId holder_in(uint64_t word) noexcept { return word >> kFlagBits; }
  static bool is_guard(uint64_t word) noexcept { return holder_in(word) != 0 && (word & kBrief) == 0; }
  static uint64_t held_by(ThreadId thread, Hold hold) noexcept {
    return thread << kFlagBits | (hold == Hold::kBrief ? kBrief : 0);
  }
  static Outcome taken_from(uint64_t word) noexcept {
    return (word & kAbandoned) != 0 ? Outcome::kRecovered : Outcome::kAcquired;
  }

  Outcome try_contended(ThreadId thread, Hold hold, uint64_t word) noexcept {
    for (;; word = word_.load(std::memory_order_relaxed)) {
      if ((word & kBrief) != 0) {
        sync::yield();
      } else if (holder_in(word) != 0) {
        return Outcome::kHeld;
      } else if ((word & kQueued) != 0) {
        const Outcome outcome = take_if(thread, hold, [&](uint64_t free) { return queue_.admits(1, free); });
        if (outcome != Outcome::kHeld) return outcome;
      } else if (word_.compare_exchange_strong(word, word | held_by(thread, hold),
                                               std::memory_order_acquire)) {
        return taken_from(word);
      }
    }
  }

  // Under the queue's mutex, calls `decide` with 1 if the lock is free and 0 if not. Takes the lock if that
  // returns true. Setting kQueued first keeps the holder from changing meanwhile.
  template <class Decide>
  Outcome take_if(ThreadId thread, Hold hold, Decide decide) noexcept {
    const std::lock_guard lock(queue_.mutex());
    const uint64_t word = word_.fetch_or(kQueued, std::memory_order_acquire);
    const bool taken = decide(holder_in(word) == 0 ? 1 : 0);
    if (taken) word_.fetch_or(held_by(thread, hold), std::memory_order_relaxed);
    const bool held = taken || holder_in(word) != 0;
    const bool reserved = queue_.dispatch(held ? 0 : 1);
    if (!(held && queue_.has_unwoken_waiter()) && !reserved)
      word_.fetch_and(~kQueued, std::memory_order_relaxed);
    if (taken) return taken_from(word);
    return held ? Outcome::kHeld : Outcome::kReserved;
  }

  void unlock_slow(uint64_t flags) noexcept {
    const std::lock_guard lock(queue_.mutex());
    if (queue_.reservation() != nullptr) flags |= kQueued;
    // Release publishes what the lock guards. The lock is free during the system call that wakes a waiter.
    [[maybe_unused]] const uint64_t word = word_.exchange(flags, std::memory_order_release);
    CELLS_ASSERT(holder_in(word) != 0);
    queue_.dispatch(1);
  }

  // bits 3-63   the holder's ThreadId, or 0 if the lock is free
  // kBrief      the hold is Hold::kBrief
  // kAbandoned  the last guard's thread ended; the next guard's unlock clears this
  // kQueued     if held: the unlock must wake a waiter. If free: a waiter may have a reservation.
  //             It changes only under the queue's mutex.
  sync::Atomic<uint64_t> word_{0};
  FairQueue queue_;
};

}  // namespace cells
