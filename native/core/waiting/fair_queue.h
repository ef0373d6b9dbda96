// FairQueue: the queue of waiters that compete for units of something, and the policy that serves them.
// A lock has one unit, and a semaphore has its permits. The queue's owner keeps the count of free units.
//
// A waiter is a blocked thread or an event loop. It *polls* to ask for its units. If it is refused, it is
// *parked* until a wake-up tells it to poll again. The *monitor* is one thread for the whole process, which
// calls monitor_once() in a loop. It exists because a busy thread cannot hand its wake-up to the next waiter,
// and the thread that woke it may have blocked or ended since. It also fires each QueueTimer.
//
// The policy:
//  1. Free units wake the oldest waiters that they can serve, and no others. A wake-up gives the waiter
//     nothing: the waiter takes its units when it polls. So a waiter that dies or is cancelled holds
//     nothing, and a running thread may overtake a waiter, which keeps throughput high.
//  2. A waiter that is woken and finds too few units has been *overtaken*. Once kOvertakingPeriod has gone by
//     since that first happened, it has a *reservation* whenever it is first: all other callers must leave
//     enough units for it. If some units are free but too few, the first waiter has a reservation at once.
//  3. A woken waiter must poll within its *response time*, which is short for an event loop. Otherwise it is
//     *stalled*: until it polls again, the queue acts as if it were absent, but keeps its position.
//  4. An event loop that is always busy would always be stalled. So it gets two kinds of help after it has
//     *missed* a reservation, by stalling while it had one. Its next poll is a *bounded block*, which waits
//     as a blocked thread does for a few milliseconds. And once kStarvationTime has gone by since it was
//     first overtaken, its response time is long enough for a slow turn of the loop.
//  5. A blocking call ignores a reservation in two cases that would otherwise deadlock: its own event loop
//     has the reservation, or the reservation needs units that its thread holds. In the first case it still
//     waits behind the older waiters of other threads. See may_pass().
//  6. A channel's receiver loses nothing when another thread takes a message, so it never has a reservation.
//     Rules 2, 4 and 5 then do not apply, and a unit goes to any waiter that can take it now.
//
// Invariants:
//  - A waiter stays in the queue from its first poll until it is served or removed, even while it is woken.
//  - No wake-up is lost. If a waiter is parked although enough units are free, an older waiter has a claim
//    on them. The monitor will then check the queue again when that older waiter's response time ends.
#pragma once

#include <algorithm>
#include <cstdint>
#include <mutex>
#include <utility>

#include "alarm.h"
#include "core/base/checks.h"
#include "core/base/sync.h"
#include "core/base/tuning.h"
#include "timer.h"
#include "waiter.h"

namespace cells {

// The owner locks mutex(), calls any of admits(), poll(), remove() and wake_all(), and ends with dispatch().
// A change that frees units may skip dispatch() only if no waiter is parked, or if a waiter has been woken
// since the last failed poll: that waiter, or the next one if it stalls, will see the change when it polls.
class FairQueue : public WaiterList {
 public:
  struct Request {
    uint64_t need = 1;
    // The waiter's thread holds units already.
    bool holds = false;
    // False for a waiter that may be overtaken for ever. See rule 6.
    bool reserves = true;
  };

  FairQueue() noexcept : mutex_(QueueMutex::of(this)) {}
  // For a second queue of the same owner, which must share the first queue's mutex.
  explicit FairQueue(QueueMutex& mutex) noexcept : mutex_(mutex) {}
  FairQueue(const FairQueue&) = delete;
  FairQueue& operator=(const FairQueue&) = delete;
  ~FairQueue() { CELLS_ASSERT(check_at_ == kNoDeadline); }

  [[nodiscard]] QueueMutex& mutex() const noexcept { return mutex_; }

  // Repeats `attempt`, which locks the mutex and calls poll(), until it returns true. Sleeps in between.
  // Returns false at the deadline, with the waiter still in the queue. For an event loop it attempts once,
  // unless a bounded block is due.
  template <class Attempt>
  bool wait(Waiter& waiter, Instant deadline, Attempt attempt) {
    if (attempt()) return true;
    if (!waiter.blocking_) {
      const sync::Clock::duration length = waiter.fair_.block_for;
      if (length.count() == 0 || !waiter.may_block_for(length)) return false;
      deadline = std::min(deadline, sync::Clock::now() + length);
    }
    while (sync::Clock::now() < deadline && waiter.sleep(mutex_, deadline)) {
      if (attempt()) return true;
    }
    return false;
  }

  // Sleeps until a timer or a check is due. Then fires timers, and dispatches every monitored queue.
  static void monitor_once() noexcept {
    alarm().wait();
    for (QueueMutex& mutex : QueueMutex::all()) {
      const std::lock_guard lock(mutex);
      QueueTimer::fire_due(mutex);
      for (FairQueue* next = mutex.first_monitored_; next != nullptr;) {
        FairQueue& queue = *std::exchange(next, next->next_monitored_);
        queue.dispatch(queue.free_);
        alarm().set(queue.check_at_);
      }
    }
  }

  static Alarm& alarm() noexcept { return monitor_alarm(); }

  // ---- The methods below need the mutex.

  // Whether a caller that is not in the queue may take `need` of the `free` units.
  [[nodiscard]] bool admits(uint64_t need, uint64_t free) const noexcept {
    if (need > free) return false;
    const Waiter* reserver = reservation();
    return need + (reserver == nullptr ? 0 : reserver->fair_.need) <= free;
  }

  // Returns true if the waiter may take its units, and removes it from the queue. Otherwise parks it.
  bool poll(Waiter& waiter, Request request, uint64_t free) noexcept {
    mutex_.assert_held();
    const Instant now = sync::Clock::now();
    const bool was_woken = waiter.queued_ && waiter.woken_;
    const bool missed =
        was_woken && is_stalled(waiter, now) && waiter.fair_.reserved_from < waiter.fair_.stalls_at;
    push(waiter);
    waiter.fair_.need = request.need;
    waiter.fair_.holds = request.holds;
    Waiter* const reserver = reservation(now);
    bool takes = request.need <= free;
    if (takes && reserver != nullptr && reserver != &waiter && request.need + reserver->fair_.need > free) {
      takes = may_pass(waiter, *reserver, free);
      if (takes && reserver->fair_.need <= free && has_other_between(*reserver, waiter, now)) {
        // The reserver is this thread's event loop, which cannot poll now. Its turn goes to the next waiter.
        wake(*reserver, now);
        reserver->fair_.stalls_at = now;
        takes = false;
      }
    }
    if (takes) {
      remove(waiter);
      return true;
    }
    note_failed_poll(waiter, now, was_woken && request.reserves, missed);
    return false;
  }

  void remove(Waiter& waiter) noexcept {
    mutex_.assert_held();
    unlink(waiter);
    waiter.fair_ = {};
  }

  // Makes every waiter poll, for a change that may end their waits with an error.
  void wake_all() noexcept {
    const Instant now = sync::Clock::now();
    for (Waiter* waiter = front(); waiter != nullptr; waiter = waiter->next_) wake(*waiter, now);
  }

  // Wakes the waiters that `free` units can serve. The monitor repeats this with the same count, so the
  // owner need not report units that it takes later: a count that is too high only wakes a waiter in vain.
  // Returns whether a waiter has a reservation.
  bool dispatch(uint64_t free) noexcept {
    mutex_.assert_held();
    free_ = free;
    if (front() == nullptr) return monitor_at(kNoDeadline), false;
    const Instant now = sync::Clock::now();
    monitor_at(free == 0 ? kNoDeadline : wake_oldest(now));
    return reservation(now) != nullptr;
  }

  // The waiter that has a reservation, or null.
  [[nodiscard]] const Waiter* reservation() const noexcept {
    mutex_.assert_held();
    return front() == nullptr ? nullptr : reservation(sync::Clock::now());
  }

  // Whether any waiter has yet to be woken. A woken waiter will poll, and so needs no further dispatch().
  [[nodiscard]] bool has_unwoken_waiter() const noexcept {
    mutex_.assert_held();
    const Waiter* waiter = front();
    while (waiter != nullptr && waiter->woken_) waiter = waiter->next_;
    return waiter != nullptr;
  }

  // Whether a blocked thread has been woken, with the monitor behind it. Its poll comes within moments and
  // dispatches whatever is free by then, so the owner need not report releases meanwhile.
  [[nodiscard]] bool expects_poll() const noexcept {
    return check_at_ != kNoDeadline && front()->blocking_ && front()->woken_;
  }

 private:
  static bool is_stalled(const Waiter& waiter, Instant now) noexcept {
    return waiter.woken_ && now >= waiter.fair_.stalls_at;
  }

  // The oldest waiter that is not stalled.
  [[nodiscard]] Waiter* first(Instant now) const noexcept {
    Waiter* waiter = front();
    while (waiter != nullptr && is_stalled(*waiter, now)) waiter = waiter->next_;
    return waiter;
  }

  [[nodiscard]] Waiter* reservation(Instant now) const noexcept {
    Waiter* waiter = first(now);
    return waiter != nullptr && now >= waiter->fair_.reserved_from ? waiter : nullptr;
  }

  // While a thread blocks, its own event loop cannot poll, and it cannot release the units that it holds.
  // Making it wait for a reservation that depends on either would be a deadlock.
  static bool may_pass(const Waiter& waiter, const Waiter& reserver, uint64_t free) noexcept {
    return waiter.blocking_ &&
           (waiter.thread_ == reserver.thread_ || (waiter.fair_.holds && free < reserver.fair_.need));
  }

  // Whether a waiter of another thread, which is not stalled, stands between the two.
  static bool has_other_between(const Waiter& front, const Waiter& back, Instant now) noexcept {
    for (const Waiter* waiter = front.next_; waiter != &back; waiter = waiter->next_) {
      if (waiter->thread_ != back.thread_ && !is_stalled(*waiter, now)) return true;
    }
    return false;
  }

  static void note_failed_poll(Waiter& waiter, Instant now, bool was_woken, bool missed) noexcept {
    Waiter::FairState& state = waiter.fair_;
    if (was_woken) state.reserved_from = std::min(state.reserved_from, now + tuning::kOvertakingPeriod);
    if (missed) ++state.missed_reservations;
    const bool starving =
        state.missed_reservations != 0 && now >= state.reserved_from + tuning::kStarvationTime;
    if (waiter.blocking_ || starving) {
      state.response_time = tuning::kLongResponseTime;
    } else {
      state.response_time = state.need == 1 ? tuning::kResponseTime : tuning::kResponseTimeOfLargeRequest;
    }
    state.last_poll = now;
    // A large request makes no bounded block, since it must usually outwait several holders.
    const unsigned doublings = std::min(state.missed_reservations - 1, tuning::kBoundedBlockDoublings);
    state.block_for = std::chrono::milliseconds(missed && state.need == 1 ? 1U << doublings : 0);
  }

  static void wake(Waiter& waiter, Instant now) noexcept {
    if (waiter.woken_) return;
    waiter.fair_.stalls_at = now + (waiter.asleep_ ? tuning::kLongResponseTime : waiter.fair_.response_time);
    waiter.wake();
  }

  // Returns when the monitor must check the queue, or kNoDeadline if no parked waiter is being kept waiting.
  Instant wake_oldest(Instant now) noexcept {
    Waiter* const oldest = first(now);
    uint64_t unassigned = free_;
    // The earliest time at which a waiter that units are meant for may stall.
    Instant earliest_stall = kNoDeadline;
    if (oldest != nullptr && oldest->fair_.need > free_) {
      // Units accumulate for a large request. That may take any time, so the waiter must keep showing that
      // it is running: it is woken whenever its last poll is too long ago.
      oldest->fair_.reserved_from = std::min(oldest->fair_.reserved_from, now);
      const Instant next_check = oldest->fair_.last_poll + tuning::kLivenessInterval;
      if (now >= next_check) wake(*oldest, now);
      unassigned = 0;
      earliest_stall = oldest->woken_ ? oldest->fair_.stalls_at : next_check;
    }
    const Waiter* const reserver = reservation(now);
    Instant check_at = kNoDeadline;
    for (Waiter* waiter = oldest; waiter != nullptr; waiter = waiter->next_) {
      const uint64_t need = waiter->fair_.need;
      if (need > free_ || is_stalled(*waiter, now)) continue;
      if (need <= unassigned || (reserver != nullptr && may_pass(*waiter, *reserver, free_))) {
        wake(*waiter, now);
        unassigned -= std::min(unassigned, need);
        earliest_stall = std::min(earliest_stall, waiter->fair_.stalls_at);
      } else if (!waiter->woken_) {
        CELLS_ASSERT(earliest_stall != kNoDeadline);
        check_at = earliest_stall;
        if (unassigned == 0 && reserver == nullptr) break;
      }
    }
    return check_at;
  }

  // Puts the queue on the monitor's list, or takes it off for kNoDeadline. An empty queue is never on the
  // list, so the monitor cannot reach a queue that has been destroyed.
  void monitor_at(Instant time) noexcept {
    const Instant before = std::exchange(check_at_, time);
    const bool listed = before != kNoDeadline;
    if (time != kNoDeadline) {
      if (!listed) next_monitored_ = std::exchange(mutex_.first_monitored_, this);
      if (time < before) alarm().set(time);
    } else if (listed) {
      FairQueue** link = &mutex_.first_monitored_;
      while (*link != this) link = &(*link)->next_monitored_;
      *link = next_monitored_;
    }
  }

  QueueMutex& mutex_;
  // The count that the last dispatch() was given.
  uint64_t free_ = 0;
  // The queue is on the monitor's list unless this is kNoDeadline. The alarm is set for this time or earlier.
  Instant check_at_ = kNoDeadline;
  FairQueue* next_monitored_ = nullptr;
};

}  // namespace cells
