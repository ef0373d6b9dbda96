// The parts that every wait queue is made of: a waiter, a list of waiters, and the mutex that guards both.
#pragma once

#include <array>
#include <cstdint>
#include <mutex>

#include "core/base/checks.h"
#include "core/base/immortal.h"
#include "core/base/object.h"
#include "core/base/sync.h"
#include "core/base/tuning.h"

namespace cells {

using Instant = sync::Clock::time_point;
inline constexpr Instant kNoDeadline = Instant::max();

class FairQueue;
class QueueTimer;

// Queues share a fixed set of mutexes, which keeps cells small. Two queues may get the same mutex, so code
// that held two at once could deadlock with itself.
class CELLS_CAPABILITY("mutex") alignas(tuning::kCacheLine) QueueMutex {
 public:
  static auto& all() noexcept { return immortal<std::array<QueueMutex, tuning::kQueueMutexes>>(); }
  static QueueMutex& of(const void* queue) noexcept {
    return all()[reinterpret_cast<uintptr_t>(queue) % tuning::kQueueMutexes];
  }

  void lock() noexcept {
    mutex_.lock();
    if constexpr (kChecked) has_holder_ = true;
  }
  void unlock() noexcept {
    if constexpr (kChecked) has_holder_ = false;
    mutex_.unlock();
  }
  void assert_held() const noexcept CELLS_ASSERT_CAPABILITY() { CELLS_ASSERT(has_holder_); }

 private:
  friend class Waiter;
  friend class FairQueue;
  friend class QueueTimer;

  sync::Mutex mutex_;
  // The first of this mutex's queues that the monitor must check. See FairQueue.
  FairQueue* first_monitored_ = nullptr;
  QueueTimer* first_timer_ = nullptr;
  bool has_holder_ = false;
};

// One thread's wait for one cell: either a blocked thread, or an event loop with any number of pending
// promises. A waiter must be served or cancelled before it is destroyed. Its queue's mutex guards it.
class Waiter {
 public:
  Waiter(const Waiter&) = delete;
  Waiter& operator=(const Waiter&) = delete;

  [[nodiscard]] ThreadId thread() const noexcept { return thread_; }
  [[nodiscard]] bool is_blocking() const noexcept { return blocking_; }

  // Where the waiter is queued, if the cell has several queues: the node of a KeyedMutex's key, a map's
  // load, or one of a channel's queues. Only the waiter's own thread uses this.
  void* node = nullptr;

 protected:
  Waiter(ThreadId thread, bool blocking) noexcept : thread_(thread), blocking_(blocking) {}
  virtual ~Waiter() = default;

 private:
  friend class WaiterList;
  friend class WaitQueue;
  friend class FairQueue;

  // Tells the event loop to poll. Called on any thread, with the queue's mutex held.
  virtual void notify_event_loop() noexcept {}

  // Whether the event loop may make a bounded block of this length now. Called on the waiter's own thread.
  virtual bool may_block_for(sync::Clock::duration /*length*/) noexcept { return true; }

  void wake() noexcept {
    woken_ = true;
    if (asleep_) {
      condition_.notify_one();
    } else if (!blocking_) {
      notify_event_loop();
    }
  }

  // Blocks until the waiter has been woken. Returns false if the deadline comes first.
  bool sleep(QueueMutex& mutex, Instant deadline) noexcept {
    std::unique_lock lock(mutex.mutex_);
    asleep_ = true;
    const bool woken = condition_.wait_until(lock, deadline, [&] { return woken_; });
    asleep_ = false;
    return woken;
  }

  const ThreadId thread_;
  const bool blocking_;
  bool queued_ = false;
  // Set by a wake-up, and cleared by the waiter's next poll.
  bool woken_ = false;
  bool asleep_ = false;
  Waiter* next_ = nullptr;
  sync::Condition condition_;

  // What a FairQueue knows about the waiter.
  struct FairState {
    uint64_t need = 0;
    bool holds = false;
    // How long the waiter may take to poll after a wake-up.
    sync::Clock::duration response_time{};
    Instant last_poll{};
    // If the waiter is woken: when it will count as stalled.
    Instant stalls_at{};
    // From this time on, the waiter has a reservation whenever it is first.
    Instant reserved_from = kNoDeadline;
    unsigned missed_reservations = 0;
    // The length of the bounded block that an event loop is to make after its last poll. Usually zero.
    sync::Clock::duration block_for{};
  } fair_;
};

class BlockingWaiter final : public Waiter {
 public:
  explicit BlockingWaiter(ThreadId thread) noexcept : Waiter(thread, true) {}
};

// Waiters in the order of their arrival. A thread has about one waiter in a list, so lists are short.
// Every method but has_waiters() needs the queue's mutex.
class WaiterList {
 public:
  // Lets a writer skip a wake-up and its mutex, if both its write and the waiters' check are sequentially
  // consistent. So is the store in push(): either this sees the waiter, or the waiter sees the write.
  [[nodiscard]] bool has_waiters() const noexcept { return head_.load() != nullptr; }

 protected:
  [[nodiscard]] Waiter* front() const noexcept { return head_.load(std::memory_order_relaxed); }

  // A waiter that is in the list already keeps its position.
  void push(Waiter& waiter) noexcept {
    waiter.woken_ = false;
    if (waiter.queued_) return;
    waiter.queued_ = true;
    waiter.next_ = nullptr;
    relink(nullptr, &waiter);
  }

  void unlink(Waiter& waiter) noexcept {
    if (!waiter.queued_) return;
    waiter.queued_ = false;
    relink(&waiter, waiter.next_);
  }

 private:
  // Finds the link that points to `from`, and points it to `to`.
  void relink(const Waiter* from, Waiter* to) noexcept {
    Waiter* head = front();
    Waiter** link = &head;
    while (*link != from) link = &(*link)->next_;
    *link = to;
    head_.store(head);
  }

  sync::Atomic<Waiter*> head_{nullptr};
};

}  // namespace cells
