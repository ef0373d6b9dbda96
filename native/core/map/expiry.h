// Which entries of a map are due to expire.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <new>
#include <vector>

#include "core/base/checks.h"
#include "core/base/tuning.h"
#include "core/heap/memory.h"
#include "entry.h"

namespace cells {

// The entries of one shard that have a deadline, in a four-way min-heap. Each entry knows its index in the
// heap, so a renewal moves the entry's timer and leaves no stale one behind. A timer wheel would be cheaper,
// but could not tell exactly which entries have expired, and `size` must be exact.
//
// Every method needs the shard's latch.
class ExpiryHeap {
 public:
  // The earliest deadline, which is that of first().
  [[nodiscard]] Time due() const noexcept {
    if (heap_.empty()) return kNever;
    return heap_.front().deadline;
  }
  [[nodiscard]] Entry& first() const noexcept { return *heap_.front().entry; }

  // Visits the entries whose deadline is no later than `time`. Those are the top of the heap, so the cost
  // does not depend on how many other entries there are. It stops after `most` of them.
  template <class Visit>
  void for_each_due(Time time, Visit visit, size_t most = SIZE_MAX) const {
    visit_due(time, visit, most, 0, 1);
  }

  // Makes room for one more timer. It must come before a set() that may add one.
  void reserve() {
    if (heap_.size() < heap_.capacity()) return;
    if (heap_.size() >= Entry::kNotInHeap) throw std::bad_alloc();
    heap_.reserve(heap_.size() + heap_.size() / 2 + kWays);
  }

  void set(Entry& entry, Time deadline) noexcept {
    if (deadline == kNever) return remove(entry);
    if (entry.heap_index_ == Entry::kNotInHeap) {
      CELLS_ASSERT(heap_.size() < heap_.capacity());
      entry.heap_index_ = static_cast<uint32_t>(heap_.size());
      heap_.emplace_back();
    }
    sift(entry.heap_index_, {deadline, &entry});
  }

  // The new entry takes over the old one's timer.
  void replace(const Entry& old, Entry& entry, Time deadline) noexcept {
    entry.heap_index_ = old.heap_index_;
    set(entry, deadline);
  }

  void remove(Entry& entry) noexcept {
    const uint32_t index = entry.heap_index_;
    if (index == Entry::kNotInHeap) return;
    CELLS_ASSERT(index < heap_.size());
    entry.heap_index_ = Entry::kNotInHeap;
    const Timer last = heap_.back();
    heap_.pop_back();
    if (index < heap_.size()) sift(index, last);
    if (heap_.capacity() > 4 * (heap_.size() + kWays)) shrink();
  }

 private:
  static constexpr size_t kWays = 4;

  // Walks `count` siblings from `first` on, and their subtrees. Each visit takes one from `left`.
  template <class Visit>
  void visit_due(Time time, Visit& visit, size_t& left, size_t first, size_t count) const {
    for (size_t index = first; index < std::min(first + count, heap_.size()) && left != 0; ++index) {
      if (heap_[index].deadline > time) continue;
      --left;
      visit(*heap_[index].entry);
      if (kWays * index + 1 < heap_.size()) visit_due(time, visit, left, kWays * index + 1, kWays);
    }
  }

  struct Timer {
    Time deadline;
    Entry* entry;
  };
  using Timers = std::vector<Timer, memory::Allocator<Timer>>;

  void put(size_t index, Timer timer) noexcept {
    heap_[index] = timer;
    timer.entry->heap_index_ = static_cast<uint32_t>(index);
  }

  // Fills the hole at `index`, moving it up or down until the timer fits.
  void sift(size_t index, Timer timer) noexcept {
    while (index > 0 && timer.deadline < heap_[(index - 1) / kWays].deadline) {
      put(index, heap_[(index - 1) / kWays]);
      index = (index - 1) / kWays;
    }
    for (size_t child = kWays * index + 1; child < heap_.size(); child = kWays * index + 1) {
      const size_t end = std::min(child + kWays, heap_.size());
      size_t least = child;
      while (++child < end) least = heap_[child].deadline < heap_[least].deadline ? child : least;
      if (timer.deadline <= heap_[least].deadline) break;
      put(index, heap_[least]);
      index = least;
    }
    put(index, timer);
  }

  void shrink() noexcept {
    try {
      heap_ = Timers(heap_);
    } catch (const std::bad_alloc&) {
      return;  // The heap is only larger than it need be.
    }
  }

  Timers heap_;
};

// The earliest deadline in each shard and in the whole map, which a writer can read without a latch to learn
// whether anything has expired. Each time is a lower bound: it may be too early, but never too late. With a
// constant ttl each new deadline is the latest, so most writes change nothing here.
class NextExpiry {
 public:
  [[nodiscard]] Time earliest() const noexcept { return earliest_.load(); }
  [[nodiscard]] Time due(size_t shard) const noexcept { return dues_[shard].load(); }

  // Records a new deadline in a shard. It needs the shard's latch.
  void note(size_t shard, Time deadline) noexcept {
    if (deadline >= due(shard)) return;
    dues_[shard].store(deadline);
    lower(deadline);
  }

  // Raises a shard's time to its true earliest deadline. It needs the shard's latch.
  void postpone(size_t shard, Time due) noexcept { dues_[shard].store(due); }

  // Computes the map's time from those of the shards. It resets the time first, and all accesses are
  // sequentially consistent. So if a note() runs meanwhile, either this call reads the shard's new time, or
  // the note() lowers the map's time after the reset.
  void recompute() noexcept {
    earliest_.store(kNever);
    Time least = kNever;
    for (const AtomicDouble& due : dues_) least = std::min(least, due.load());
    lower(least);
  }

 private:
  void lower(Time time) noexcept {
    for (Time seen = earliest(); time < seen && !earliest_.replace(seen, time);) seen = earliest();
  }

  AtomicDouble earliest_;
  std::array<AtomicDouble, tuning::kShards> dues_;
};

}  // namespace cells
