// QueueTimer: has the monitor thread call the owner of a wait queue at a given time.
#pragma once

#include <utility>

#include "alarm.h"
#include "core/base/checks.h"
#include "core/base/immortal.h"
#include "core/base/sync.h"
#include "waiter.h"

namespace cells {

// The alarm on which the monitor sleeps. See fair_queue.h.
inline Alarm& monitor_alarm() noexcept { return immortal<Alarm>(); }

// The timer belongs to no waiter and to no JavaScript thread, so it fires whichever of those end or stall.
// Every method needs the mutex, and the callback runs under it. Call cancel() before the timer is destroyed.
class QueueTimer {
 public:
  using Callback = void (*)(void* owner) noexcept;

  QueueTimer(QueueMutex& mutex, Callback callback, void* owner) noexcept
      : mutex_(mutex), callback_(callback), owner_(owner) {}
  QueueTimer(const QueueTimer&) = delete;
  QueueTimer& operator=(const QueueTimer&) = delete;
  ~QueueTimer() { CELLS_ASSERT(time_ == kNoDeadline); }

  // Has no effect if the timer is set for an earlier time already. The callback may set its own timer.
  void set(Instant time) noexcept {
    mutex_.assert_held();
    if (time >= time_) return;
    if (std::exchange(time_, time) == kNoDeadline) next_ = std::exchange(mutex_.first_timer_, this);
    monitor_alarm().set(time);
  }

  void cancel() noexcept {
    mutex_.assert_held();
    if (std::exchange(time_, kNoDeadline) == kNoDeadline) return;
    QueueTimer** link = &mutex_.first_timer_;
    while (*link != this) link = &(*link)->next_;
    *link = next_;
  }

  // For the monitor. Fires those of the mutex's timers whose time has come, and sets the alarm for the rest.
  static void fire_due(QueueMutex& mutex) noexcept {
    if (mutex.first_timer_ == nullptr) return;
    const Instant now = sync::Clock::now();
    for (QueueTimer* next = std::exchange(mutex.first_timer_, nullptr); next != nullptr;) {
      QueueTimer& timer = *std::exchange(next, next->next_);
      const Instant time = std::exchange(timer.time_, kNoDeadline);
      time <= now ? timer.callback_(timer.owner_) : timer.set(time);
    }
  }

 private:
  QueueMutex& mutex_;
  const Callback callback_;
  void* const owner_;
  // The timer is on its mutex's list unless this is kNoDeadline.
  Instant time_ = kNoDeadline;
  QueueTimer* next_ = nullptr;
};

}  // namespace cells
