// Background: a thread that frees large amounts of memory, so that the caller need not pause.
#pragma once

#include <cstddef>
#include <cstdint>
#include <mutex>
#include <new>
#include <utility>

#include "core/heap/memory.h"
#include "intrusive.h"
#include "sync.h"
#include "thread.h"
#include "tuning.h"

namespace cells {

// The thread starts when a task arrives, runs tasks in the order of their arrival, and ends when there are no
// more. Submitting takes no lock, so a map's readers may submit.
//
// Invariants:
// - The queue's word is kIdle exactly when no thread is running tasks or is about to. So the submitter that
//   replaces kIdle starts the thread, and nobody else does.
// - The thread ends only by changing the word from kEmpty to kIdle. If a task has arrived first, that
//   compare-exchange fails and the thread goes on. So no task is left behind.
class Background final : Runnable {
 public:
  // A task must stay alive until its run() begins. It may be submitted again from that moment.
  class Task : public Runnable {
   protected:
    ~Task() = default;

   private:
    friend class Background;
    Task* next_ = nullptr;
    size_t weight_ = 0;
  };

  explicit Background(StartThread start = start_thread) noexcept : start_(start) {}
  Background(const Background&) = delete;
  Background& operator=(const Background&) = delete;

  // If no thread can be started, the caller runs the task. So the caller must hold no latch.
  // `weight` is what the task counts towards the backlog.
  void submit(Task& task, size_t weight = 1) noexcept {
    task.weight_ = weight;
    backlog_.fetch_add(weight, std::memory_order_relaxed);
    uint64_t word = queue_.load(std::memory_order_relaxed);
    do {
      task.next_ = word > kEmpty ? reinterpret_cast<Task*>(word) : nullptr;
      // Release pairs with the exchange in run(), and acquire with the last thread's change to kIdle.
    } while (!queue_.compare_exchange_weak(word, reinterpret_cast<uintptr_t>(&task),
                                           std::memory_order_acq_rel, std::memory_order_relaxed));
    if (word == kIdle && !start_(*this)) run();
  }

  // Takes over the objects in the list, and later calls `free` with the first, which links to the others. If
  // there is no memory for a task, the objects stay in the list.
  void free_later(RetireList& retired, Hook::Free free, size_t weight) noexcept {
    if (retired.chain() == nullptr) return;
    try {
      auto* task = new FreeTask(retired.chain(), free);
      retired.disown();
      submit(*task, weight);
    } catch (const std::bad_alloc&) {
      return;
    }
  }

  // False if the caller should free its own garbage. Otherwise many threads could make garbage faster than
  // this one thread frees it, without limit. A task frees its own garbage too, so that drain() covers that.
  [[nodiscard]] bool has_capacity() const noexcept {
    return !is_in_task() && backlog_.load(std::memory_order_relaxed) < tuning::kMaxBacklog;
  }

  // Waits for the tasks that were submitted before this call.
  void drain() noexcept {
    // Acquire pairs with the change to kIdle, which follows the last task.
    if (queue_.load(std::memory_order_acquire) == kIdle) return;
    Marker marker;
    submit(marker);
    std::unique_lock lock(marker.mutex);
    marker.reached.wait_until(lock, sync::Clock::time_point::max(), [&] { return marker.has_run; });
  }

 private:
  static constexpr uint64_t kIdle = 0;
  static constexpr uint64_t kEmpty = 1;

  struct FreeTask final : Task {
    FreeTask(Hook* first, Hook::Free how) noexcept : chain(first), free(how) {}
    void run() noexcept override {
      free(chain);
      delete this;
    }
    Hook* chain;
    Hook::Free free;
  };

  struct Marker final : Task {
    void run() noexcept override {
      const std::lock_guard lock(mutex);
      has_run = true;
      reached.notify_one();
    }
    sync::Mutex mutex;
    sync::Condition reached;
    bool has_run = false;
  };

  static bool& is_in_task() noexcept {
    static thread_local bool flag = false;
    return flag;
  }

  void run() noexcept override {
    const memory::ThreadCache cache;
    is_in_task() = true;
    for (uint64_t word = kEmpty;; word = kEmpty) {
      if (queue_.compare_exchange_strong(word, kIdle, std::memory_order_release)) break;
      Task* oldest = nullptr;
      auto* newest = reinterpret_cast<Task*>(queue_.exchange(kEmpty, std::memory_order_acquire));
      while (Task* task = newest) newest = std::exchange(task->next_, std::exchange(oldest, task));
      while (oldest != nullptr) {
        const size_t weight = oldest->weight_;
        std::exchange(oldest, oldest->next_)->run();
        backlog_.fetch_sub(weight, std::memory_order_relaxed);
      }
    }
    is_in_task() = false;
  }

  const StartThread start_;
  // kIdle      there is no thread
  // kEmpty     the thread has taken every task so far, and may still be running them
  // any other  the newest of the tasks that the thread has yet to take, which link to the older ones
  sync::Atomic<uint64_t> queue_{kIdle};
  // The total weight of the tasks that have not finished.
  sync::Atomic<uint64_t> backlog_{0};
};

}  // namespace cells
