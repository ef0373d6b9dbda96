// Chooses the entry that a shard of a bounded map evicts. The policy is S3-FIFO (Yang and others, SOSP 2023),
// with queue sizes that adapt as in ARC (Megiddo and Modha, FAST 2003). shard_choice.h chooses the shard.
//
// A new entry joins the small queue. When it reaches the front, it is evicted if nothing has used it, and
// otherwise moves to the main queue. So a scan passes through the small queue and leaves the main queue
// alone. An entry at the front of the main queue goes to the back again, once for each use. A hit only adds
// to the entry's count of uses, so readers need no lock.
//
// A hit on a thread's local copy does not reach the entry. So a copy is valid only while the count of uses is
// at its limit, where a hit would add nothing, and lowering the count invalidates the copies.
//
// Both queues leave ghosts of the keys that they evict (see ghosts.h). Each hit on a ghost moves one entry's
// worth of room to the queue that evicted the key. For example, in a shard of 100 entries where each key is
// read once, 30 writes after it was written:
//   1. The small queue starts with a share of 10 entries, so each key is evicted before its read.
//   2. Each read misses, finds a ghost of the small queue, and so adds one entry to that queue's share.
//   3. While the small queue is below its share, the victims come from the main queue.
//   4. Once the small queue holds 30 entries, the reads hit and the share stops growing.
//
// Invariants:
// - Each entry of the shard is in exactly one queue, which its in_main_ names.
// - A queue's weight is the sum of its entries' weights, and count_ is the number of entries in both queues.
// - The caller holds the shard's latch, except in note_use() and note_miss().
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>

#include "core/base/checks.h"
#include "core/base/intrusive.h"
#include "core/base/tuning.h"
#include "entry.h"
#include "ghosts.h"
#include "local_copies.h"

namespace cells {

// A reading of a map's logical clock, which advances as entries join queues. It orders the entries of
// different shards by age.
using Tick = uint64_t;

// The figures that decide which queue gives the next candidate for eviction. They describe one shard, or
// the sum of several shards.
struct QueueSummary {
  struct Queue {
    size_t weight = 0;
    // False if the queue is empty, or holds only the key that must be spared. The rest is then unspecified.
    bool has_candidate = false;
    size_t front_weight = 0;
    Tick front_enqueued_at = 0;
  };

  Queue small;
  Queue main;
  double small_share = 0;

  [[nodiscard]] bool has_candidate() const noexcept { return small.has_candidate || main.has_candidate; }

  [[nodiscard]] EvictionQueue next_queue() const noexcept {
    return small.has_candidate && (small_is_full() || !main.has_candidate) ? EvictionQueue::kSmall
                                                                           : EvictionQueue::kMain;
  }

 private:
  // Whether the entries behind the small queue's front fill that queue's share. The front entry's own weight
  // does not count, because an entry larger than the share would then leave as soon as it arrived.
  [[nodiscard]] bool small_is_full() const noexcept {
    const auto behind = static_cast<double>(small.weight - small.front_weight);
    return behind >= small_share * (behind + static_cast<double>(main.weight));
  }
};

class Eviction {
 public:
  // Relaxed, because a lost update only makes the entry look a little less used. Once the count is at its
  // limit, a hit writes nothing, so readers of a hot entry do not contend for its cache line.
  static void note_use(Entry& entry) noexcept {
    const uint8_t uses = entry.uses_.load(std::memory_order_relaxed);
    if (uses < kMostUses) entry.uses_.store(uses + 1, std::memory_order_relaxed);
  }

  static bool has_most_uses(const Entry& entry) noexcept {
    return entry.uses_.load(std::memory_order_relaxed) == kMostUses;
  }

  // A read that misses must count, because a key such as a lost session is never written again. The caller
  // must be pinned to the shard. Not inlined, to keep the code of a hit short.
  [[gnu::noinline]] void note_miss(uint64_t hash) noexcept { ghosts_.note_miss(hash); }

  // Makes an entry's weight its bytes instead of 1. Call it before the first admit().
  void weigh_by_bytes() noexcept {
    CELLS_ASSERT(count_ == 0);
    by_bytes_ = true;
  }

  // Call this before any reader watches an entry.
  void use_local_copies(LocalCopies& copies) noexcept { local_copies_ = &copies; }

  [[nodiscard]] size_t count() const noexcept { return count_; }

  // A key that has a ghost has been wanted twice, so it skips the small queue.
  void admit(Entry& entry, Tick now) noexcept {
    entry.in_main_ = ghosts_.take(entry.hash());
    enqueue(entry, now);
  }

  void remove(Entry& entry) noexcept {
    Queue& queue = queue_of(entry);
    CELLS_ASSERT(count_ > 0 && queue.weight >= weight_of(entry));
    queue.list.remove(entry);
    queue.weight -= weight_of(entry);
    --count_;
    CELLS_ASSERT((queue.weight == 0) == (queue.list.front() == nullptr));
  }

  // The new entry of a key takes over the old entry's position and uses.
  void replace(Entry& old, Entry& entry) noexcept {
    entry.in_main_ = old.in_main_;
    entry.enqueued_at_ = old.enqueued_at_;
    entry.uses_.store(old.uses_.load(std::memory_order_relaxed), std::memory_order_relaxed);
    Queue& queue = queue_of(entry);
    queue.list.replace(old, entry);
    queue.weight += weight_of(entry) - weight_of(old);
  }

  // Returns the entry to evict, which is never the key with the hash `spared`. Returns null if a bounded
  // search finds only entries in use. With `any`, an entry in use will do.
  Entry* victim(uint64_t spared, bool any, Tick now) noexcept {
    adapt();
    for (size_t steps = std::min(count_, tuning::kEvictionSteps); steps > 0; --steps) {
      if (Entry* entry = examine(summarize(spared, now).next_queue(), spared, any, now)) return entry;
    }
    return nullptr;
  }

  // Adapts the small queue's share to the ghost hits since the last call.
  void adapt() noexcept {
    const int64_t balance = ghosts_.take_balance();
    if (balance == 0) return;
    const double step = static_cast<double>(balance) / static_cast<double>(std::max<size_t>(count_, 1));
    small_share_ = std::clamp(small_share_ + step, kLeastSmallShare, kMostSmallShare);
  }

  [[nodiscard]] QueueSummary summarize(uint64_t spared, Tick now) const noexcept {
    return {summarize(small_, spared, now), summarize(main_, spared, now), small_share_};
  }

  // One step of a search. Returns the queue's front entry if it may be evicted. Otherwise moves that entry,
  // if there is one, to the back of a queue, and returns null.
  Entry* examine(EvictionQueue queue, uint64_t spared, bool any, Tick now) noexcept {
    Entry* const front = (queue == EvictionQueue::kSmall ? small_ : main_).list.front();
    if (front == nullptr) return nullptr;
    Entry& entry = *front;
    const uint8_t uses = entry.uses_.load(std::memory_order_relaxed);
    if (entry.hash() != spared && (uses == 0 || any)) return &entry;
    remove(entry);
    // One use earns the move to the main queue. The paper's variant that asks for two falls further behind
    // LRU on the workloads where LRU does well.
    if (uses != 0) {
      entry.uses_.store(entry.in_main_ ? uses - 1 : 0, std::memory_order_relaxed);
      entry.in_main_ = true;
      // A reader that sets the flag just after this is missed until the entry's next turn. Like a lost update
      // in note_use(), that only makes the entry look less used.
      if (entry.watch_flag().is_watched()) local_copies_->change_in_place(entry, [] {});
    }
    enqueue(entry, now);
    return nullptr;
  }

  // Leaves a ghost of a victim. Call it before the victim's remove().
  void note_eviction(const Entry& entry, RetireList& retired) noexcept {
    ghosts_.add(entry.hash(), entry.in_main_ ? EvictionQueue::kMain : EvictionQueue::kSmall, count_, retired);
  }

  // Forgets every entry, and all that the ghosts have shown.
  void clear(RetireList& retired) noexcept {
    small_ = main_ = {};
    count_ = 0;
    small_share_ = kLeastSmallShare;
    ghosts_.clear(retired);
  }

 private:
  static constexpr uint8_t kMostUses = 7;
  static constexpr Tick kTickMask = (Tick{1} << Entry::kTickBits) - 1;
  // The limits of the small queue's share of the shard's weight. The share starts at the least.
  static constexpr double kLeastSmallShare = 0.1;
  static constexpr double kMostSmallShare = 0.98;

  struct Queue {
    List<Entry> list;
    size_t weight = 0;

    [[nodiscard]] bool has_other_than(uint64_t hash) const noexcept {
      return list.front() != list.back() || (list.front() != nullptr && list.front()->hash() != hash);
    }
  };

  Queue& queue_of(const Entry& entry) noexcept { return entry.in_main_ ? main_ : small_; }
  [[nodiscard]] size_t weight_of(const Entry& entry) const noexcept { return by_bytes_ ? entry.bytes() : 1; }

  void enqueue(Entry& entry, Tick now) noexcept {
    entry.enqueued_at_ = now & kTickMask;
    Queue& queue = queue_of(entry);
    queue.list.push_back(entry);
    queue.weight += weight_of(entry);
    ++count_;
  }

  // An entry keeps only the low bits of its tick. So a very old entry can look new, and be evicted late.
  [[nodiscard]] QueueSummary::Queue summarize(const Queue& queue, uint64_t spared, Tick now) const noexcept {
    if (!queue.has_other_than(spared)) return {.weight = queue.weight};
    const Entry& front = *queue.list.front();
    return {queue.weight, true, weight_of(front), now - ((now - front.enqueued_at_) & kTickMask)};
  }

  Queue small_;
  Queue main_;
  size_t count_ = 0;
  double small_share_ = kLeastSmallShare;
  bool by_bytes_ = false;
  Ghosts ghosts_;
  LocalCopies* local_copies_ = nullptr;
};

}  // namespace cells
