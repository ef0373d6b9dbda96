// SemaphoreCell: a Semaphore's permits, which threads hold them, and how many calls wait for them.
#pragma once

#include <atomic>
#include <cstdint>
#include <vector>

#include "core/base/cell.h"
#include "core/base/sync.h"
#include "core/base/thread_slots.h"
#include "core/waiting/wait_counters.h"
#include "permits.h"

namespace cells {

class SemaphoreCell final : public Cell {
  // Only the slot's thread writes these. Other threads read them only to report a holder, so all access
  // is relaxed.
  struct Holding {
    sync::Atomic<ThreadId> thread{0};
    sync::Atomic<uint64_t> count{0};
  };

 public:
  using ThreadSlot = ThreadSlots<Holding>::ThreadSlot;

  static constexpr bool serves(Kind kind) noexcept { return kind == Kind::kSemaphore; }

  explicit SemaphoreCell(uint64_t capacity) noexcept
      : Cell(Kind::kSemaphore), initial_capacity_(capacity), permits_(capacity) {}

  [[nodiscard]] uint64_t initial_capacity() const noexcept { return initial_capacity_; }
  [[nodiscard]] uint64_t waiting_calls() const noexcept { return wait_counters_.waiting(); }
  Permits& permits() noexcept { return permits_; }

  ThreadSlot& slot(uint32_t number, ThreadId thread) {
    ThreadSlot& slot = slots_.take(number);
    slot.thread.store(thread, std::memory_order_relaxed);
    return slot;
  }

  // Records permits that the slot's thread has just acquired.
  static void note_taken(ThreadSlot& slot, uint64_t count) noexcept {
    slot.count.store(slot.count.load(std::memory_order_relaxed) + count, std::memory_order_relaxed);
  }

  void give_back(ThreadSlot& slot, uint64_t count) noexcept {
    note_taken(slot, 0 - count);
    permits_.release(count);
  }

  // Exact only when `thread` is the caller.
  [[nodiscard]] uint64_t held_by(ThreadId thread) const noexcept {
    uint64_t sum = 0;
    for_each_holding([&](ThreadId holder, uint64_t count) { sum += holder == thread ? count : 0; });
    return sum;
  }

  // The thread that holds the most permits.
  ThreadId holder() noexcept override {
    ThreadId thread = 0;
    uint64_t most = 0;
    for_each_holding([&](ThreadId holder, uint64_t count) {
      if (count <= most) return;
      most = count;
      thread = holder;
    });
    return thread;
  }

  std::vector<ThreadId> holders(const Key* /*key*/) override {
    std::vector<ThreadId> threads;
    for_each_holding([&](ThreadId holder, uint64_t /*count*/) { threads.push_back(holder); });
    return threads;
  }

  ThreadId reserved_for() noexcept override { return permits_.reserved_for(); }
  void count_waiting_calls(int64_t change) noexcept override { wait_counters_.count_calls(change); }
  Figures figures() noexcept override {
    const auto [waiting, waits, waited_ms, recoveries] = wait_counters_.totals();
    return figures_of(0, waiting, waits, waited_ms, recoveries, permits_.capacity(), permits_.available());
  }
  Item peek() noexcept override { return {}; }
  void cancel(Waiter& waiter) noexcept override { permits_.cancel(waiter); }
  void abandon(const HoldRecord& hold_record) noexcept override {
    auto& slot = *static_cast<ThreadSlot*>(hold_record.node_or_slot);
    // A thread may hold permits through several handles. It counts once, with the last of them.
    if (slot.count.load(std::memory_order_relaxed) == hold_record.permits) wait_counters_.count_recovery();
    give_back(slot, hold_record.permits);
  }

 private:
  template <class Visit>
  void for_each_holding(Visit visit) const {
    for (const ThreadSlot* slot = slots_.first(); slot != nullptr; slot = slot->next) {
      const uint64_t count = slot->count.load(std::memory_order_relaxed);
      if (count != 0) visit(slot->thread.load(std::memory_order_relaxed), count);
    }
  }

  const uint64_t initial_capacity_;
  WaitCounters wait_counters_;
  ThreadSlots<Holding> slots_;
  Permits permits_;
};

}  // namespace cells
