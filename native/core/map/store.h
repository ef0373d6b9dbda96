// Store: the entries of a map, how they are read, and how they are kept within their bounds and deadlines.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

#include "core/base/background.h"
#include "core/base/checks.h"
#include "core/base/clock.h"
#include "core/base/counted.h"
#include "core/base/sync.h"
#include "core/base/tuning.h"
#include "core/table/table.h"
#include "entry.h"
#include "expiry.h"
#include "local_copies.h"
#include "readers.h"
#include "shard.h"
#include "usage.h"

namespace cells {

// A key's hash picks its shard. Each shard has a hash table, and a latch (a short internal lock) for writers.
//
// Invariants
//   1. A read takes no lock and never waits. It sees an entry whole: see Entry. readers.h explains when an
//      entry that has been replaced or removed is freed.
//   2. No code holds two latches, except clear(), which takes them all in order.
//   3. An expired entry is absent to every operation, though it stays in the table until a write or size()
//      removes it.
//   4. The bounds apply to the whole map. A write may exceed them briefly, and evicts before it returns.
//   5. clear() and size() leave more than kCallerFrees entries to the background thread, if it keeps up.
//   6. Threads keep local copies of entries, which a writer invalidates first: see local_copies.h.
class Store {
 public:
  using ThreadSlot = Readers::ThreadSlot;

  // The cursor that visit_keys() returns at the end of the map.
  static constexpr uint64_t kEnd = tuning::kShards * Table<Entry>::kEnd;

  struct Stats {
    uint64_t size;
    uint64_t bytes;
    uint64_t hits;
    uint64_t misses;
    uint64_t evictions;
    uint64_t expirations;
    uint64_t loads;
    uint64_t load_failures;
  };

  // With no background thread, callers do all the freeing. `owner` is the object that contains the store. The
  // background thread holds a reference to that object while it removes expired entries.
  explicit Store(Bounds bounds, Background* background = nullptr, Counted* owner = nullptr,
                 LocalCopyMemory* copy_memory = nullptr)
      : bounds_(bounds),
        shards_(shards_for(bounds)),
        mask_(shards_.size() - 1),
        readers_(background),
        local_copies_(copy_memory),
        background_(background),
        owner_(owner) {
    for (Shard& shard : shards_) shard.eviction.use_local_copies(local_copies_);
    if (bounds.bytes == kNoBound) return;
    for (Shard& shard : shards_) shard.eviction.weigh_by_bytes();
  }
  Store(const Store&) = delete;
  Store& operator=(const Store&) = delete;
  ~Store() { clear(); }

  [[nodiscard]] const Bounds& bounds() const noexcept { return bounds_; }
  [[nodiscard]] uint64_t bytes() const noexcept { return usage_.bytes(); }
  ThreadSlot& slot(uint32_t number) { return readers_.slot(number); }
  uint32_t hit_counter(uint32_t number) { return local_copies_.hit_counter(number); }
  [[nodiscard]] Time now() const noexcept { return clock_.now(); }

  // For tests, which cannot wait for real deadlines.
  void advance_clock(Time step) noexcept { clock_.advance(step); }

  // Read and the two walks below take no lock. They are defined in read.h.
  class Read;

  // Visits the keys of one segment, expired ones too, and returns the next cursor. The first is 0.
  template <class Visit>
  uint64_t visit_keys(ThreadSlot& slot, uint64_t cursor, Visit visit);

  // The same, but it skips the keys that have expired, unless a write is changing them.
  template <class Visit>
  uint64_t visit_live_keys(ThreadSlot& slot, uint64_t cursor, Visit visit);

  // Calls `visit(entry, lifetime)` for the live entries of one segment, and returns the next cursor. The
  // lifetime counts from the present, so its start is in the past. This holds the shard's latch, because a
  // renewal changes both ends of a lifetime in place.
  template <class Visit>
  uint64_t visit_entries(uint64_t cursor, Visit visit) {
    constexpr uint64_t kSpan = Table<Entry>::kEnd;
    const size_t index = cursor / kSpan;
    if (index > mask_) return kEnd;
    LockedShard shard(*this, index);
    const Time time = clock_.now();
    return index * kSpan + shard.table().visit_from(cursor % kSpan, [&](Entry& entry) {
      const Lifetime lifetime{entry.ttl_start() - time, entry.deadline().load() - time};
      if (lifetime.deadline > 0) visit(std::as_const(entry), lifetime);
    });
  }

  // The number of entries that have not expired.
  uint64_t size() noexcept {
    const Time time = clock_.now();
    return remove_some_expired(time) ? usage_.entries() : count_live</*kBytes=*/false>(time).size;
  }

  // Counts at most `most_expired` of the expired entries that await removal. Any others count as live.
  Stats stats(size_t most_expired = SIZE_MAX) noexcept {
    const Time time = clock_.now();
    remove_some_expired(time);
    Stats stats = count_live</*kBytes=*/true>(time, most_expired);
    stats.hits = readers_.total(true) + local_copies_.hits();
    stats.misses = readers_.total(false);
    return stats;
  }

  // Takes effect at one instant, when it sets clearing_. No writer runs then, since it holds every latch, and
  // readers treat every key as absent until all the tables are empty. The analysis cannot follow latches that
  // are taken in a loop.
  void clear() noexcept CELLS_NO_THREAD_SAFETY_ANALYSIS {
    std::array<RetireList, tuning::kShards> retired;
    for (Shard& shard : shards_) shard.latch.lock();
    local_copies_.begin_clear(tables_, usage_.entries());
    clearing_.store(true);
    const Totals totals{usage_.entries(), usage_.bytes()};
    usage_.remove(totals.bytes, totals.entries);
    for (size_t index = 0; index <= mask_; ++index) {
      Shard& shard = shards_[index];
      tables_[index].clear(retired[index]);
      shard.totals = {};
      shard.eviction.clear(retired[index]);
      // stats() may have reported these as expirations already, and that count must not fall.
      shard.expiry.for_each_due(shard.counted_until,
                                [&](const Entry& /*entry*/)
                                    CELLS_NO_THREAD_SAFETY_ANALYSIS { ++shard.expirations; });
      shard.expiry = {};
      shard.loads.invalidate_all([](const Key& /*key*/) { return true; });
      retired[index].take_all(shard.loads.retired());
      next_expiry_.postpone(index, kNever);
    }
    next_expiry_.recompute();
    clearing_.store(false);
    local_copies_.end_clear();
    for (Shard& shard : shards_) shard.latch.unlock();

    RetireList garbage;
    for (size_t index = 0; index <= mask_; ++index) {
      readers_.offer_to_readers(retired[index], index);
      garbage.take_all(retired[index]);
    }
    const bool is_large = totals.entries > tuning::kCallerFrees || totals.bytes > tuning::kCallerFreeBytes;
    if (is_large && background_ != nullptr && background_->has_capacity()) {
      background_->free_later(garbage, Table<Entry>::free_in_address_order, shards_.size());
    }
  }

  template <class Matches>
  void invalidate_loads(Matches matches) noexcept {
    for (size_t index = 0; index <= mask_; ++index) LockedShard(*this, index).loads().invalidate_all(matches);
  }

  Shard& shard_for(uint64_t hash) noexcept { return shards_[index_of(hash)]; }

 private:
  friend class Write;

  // Holds a shard's latch, and gives access to all that the latch guards. Its destructor releases the latch
  // and then retires what was unlinked, so no entry is freed under the latch.
  class LockedShard {
   public:
    // The analysis cannot follow a latch that an object holds between calls. The accessors check it instead.
    LockedShard(Store& store, size_t index) noexcept CELLS_NO_THREAD_SAFETY_ANALYSIS
        : store_(store),
          index_(index),
          shard_(store.shards_[index]) {
      shard_.latch.lock();
    }
    LockedShard(const LockedShard&) = delete;
    LockedShard& operator=(const LockedShard&) = delete;
    ~LockedShard() CELLS_NO_THREAD_SAFETY_ANALYSIS {
      retired_.take_all(shard_.loads.retired());
      shard_.latch.unlock();
      store_.readers_.offer_to_readers(retired_, index_);
    }

    [[nodiscard]] size_t index() const noexcept { return index_; }
    RetireList& retired() noexcept { return retired_; }
    Table<Entry>& table() noexcept { return shard_.latch.assert_held(), store_.tables_[index_]; }
    LoadTable& loads() noexcept { return shard_.latch.assert_held(), shard_.loads; }
    ExpiryHeap& expiry() noexcept { return shard_.latch.assert_held(), shard_.expiry; }
    Eviction& eviction() noexcept { return shard_.latch.assert_held(), shard_.eviction; }

    void count_insert(const Entry& entry) noexcept {
      store_.usage_.add(entry.bytes());
      ++totals().entries;
      totals().bytes += entry.bytes();
    }

    void count_replace(const Entry& old, const Entry& entry) noexcept {
      store_.usage_.resize(old.bytes(), entry.bytes());
      totals().bytes += entry.bytes() - old.bytes();
    }

    void remove(Entry& entry) noexcept {
      store_.usage_.remove(entry.bytes());
      unlink(entry);
    }

    void expire(Entry& entry) noexcept {
      shard_.latch.assert_held();
      remove(entry);
      ++shard_.expirations;
    }

    // Does nothing if another writer has brought the map within its bounds meanwhile.
    void evict(Entry& entry) noexcept {
      shard_.latch.assert_held();
      if (!store_.usage_.remove_excess(entry.bytes(), store_.bounds_)) return;
      eviction().note_eviction(entry, retired_);
      unlink(entry);
      ++shard_.evictions;
    }

   private:
    Totals& totals() noexcept { return shard_.latch.assert_held(), shard_.totals; }

    void unlink(Entry& entry) noexcept {
      store_.local_copies_.invalidate(entry);
      --totals().entries;
      totals().bytes -= entry.bytes();
      if (store_.is_bounded()) eviction().remove(entry);
      expiry().remove(entry);
      loads().forget_failure(entry.key());
      table().erase(entry, retired_);
    }

    Store& store_;
    const size_t index_;
    Shard& shard_;
    RetireList retired_;
  };

  // Removes all of the store's expired entries, on the background thread.
  class ExpiryTask final : public Background::Task {
   public:
    explicit ExpiryTask(Store& store) noexcept : store_(store) {}

    // Does nothing if the task is queued already.
    void submit() noexcept {
      if (is_queued_.exchange(true)) return;
      keep_alive_ = Ref<Counted>::share(store_.owner_);
      store_.background_->submit(*this);
    }

   private:
    void run() noexcept override {
      const Ref<Counted> owner = std::move(keep_alive_);
      // The flag is cleared before the clock is read. So a caller that found the flag set can rely on this
      // run to remove what had expired by then.
      is_queued_.store(false);
      store_.remove_all_expired(store_.clock_.now(), SIZE_MAX);
    }

    Store& store_;
    Ref<Counted> keep_alive_;
    sync::Atomic<bool> is_queued_{false};
  };

  // Each shard picks victims among its own entries, and picks badly among few. So a small cache has fewer.
  static size_t shards_for(const Bounds& bounds) noexcept {
    const uint64_t most =
        std::min(bounds.entries / tuning::kEntriesPerShard, bounds.bytes / tuning::kBytesPerShard);
    return std::bit_floor(std::clamp<uint64_t>(most, 1, tuning::kShards));
  }

  [[nodiscard]] size_t index_of(uint64_t hash) const noexcept { return hash & mask_; }
  [[nodiscard]] bool is_bounded() const noexcept { return (bounds_.entries & bounds_.bytes) != kNoBound; }
  // Under maxEntries alone, shards_for() has already given each shard of a full map enough entries.
  [[nodiscard]] bool may_compare_shards() const noexcept { return bounds_.bytes != kNoBound && mask_ != 0; }

  template <class Visit>
  uint64_t visit_segment(ThreadSlot& slot, uint64_t cursor, Visit visit);
  static inline bool confirm_expired(Entry& entry, Time time) noexcept;

  // The statistics as they would be if all that had expired by `time` were removed, apart from hits and
  // misses. Counting an expired entry reads only its timer, or with kBytes its size, which is far cheaper
  // than removing the entry. A later writer reads a later time under the latch, so it cannot renew an entry
  // that was counted.
  template <bool kBytes>
  Stats count_live(Time time, size_t most_expired = SIZE_MAX) noexcept {
    const size_t most_per_shard = most_expired / shards_.size();
    Stats stats{};
    for (Shard& shard : shards_) {
      const LatchGuard guard(shard.latch);
      Totals expired;
      const auto count = [&](const Entry& entry) {
        ++expired.entries;
        if constexpr (kBytes) expired.bytes += entry.bytes();
      };
      shard.expiry.for_each_due(time, count, most_per_shard);
      if (expired.entries != 0) shard.counted_until = std::max(shard.counted_until, time);
      stats.size += shard.totals.entries - expired.entries;
      stats.bytes += shard.totals.bytes - expired.bytes;
      stats.evictions += shard.evictions;
      stats.expirations += shard.expirations + expired.entries;
      stats.loads += shard.loads.started();
      stats.load_failures += shard.loads.failed();
    }
    // The shards were read at different moments, so during writes their sum could exceed a bound.
    stats.size = std::min(stats.size, usage_.entries());
    stats.bytes = std::min(stats.bytes, usage_.bytes());
    return stats;
  }

  // Removes the entries that had expired by `time` and returns true, unless there are many. Then it leaves
  // most of them to the background thread.
  bool remove_some_expired(Time time) noexcept {
    if (remove_all_expired(time, background_ == nullptr ? SIZE_MAX : tuning::kCallerFrees)) return true;
    expiry_task_.submit();
    return false;
  }

  // Works in batches, so that writers get their turn at the latches. Returns false if it has
  // stopped early, because it had removed `most` entries.
  bool remove_all_expired(Time time, size_t most) noexcept {
    size_t count = 0;
    // One batch from each shard in turn, because entries that expire together are neighbours in memory.
    for (bool found = true; std::exchange(found, false);) {
      for (size_t index = 0; index <= mask_; ++index) {
        if (next_expiry_.due(index) > time) continue;
        if (count >= most) return false;
        count += remove_expired(index, time, tuning::kReapBatch);
        found = true;
      }
    }
    return true;
  }

  // Removes at most `most` of a shard's entries that had expired by `time`, and returns their number.
  size_t remove_expired(size_t index, Time time, size_t most) noexcept {
    LockedShard shard(*this, index);
    size_t count = 0;
    for (; count < most && shard.expiry().due() <= time; ++count) shard.expire(shard.expiry().first());
    next_expiry_.postpone(index, shard.expiry().due());
    return count;
  }

  // Removes one batch of expired entries from whichever shards have some. True if there may be more.
  bool sweep(size_t start, Time time) noexcept {
    size_t left = tuning::kReapBatch;
    for (size_t step = 0; step <= mask_ && left > 0; ++step) {
      const size_t index = (start + step) & mask_;
      if (next_expiry_.due(index) <= time) left -= remove_expired(index, time, left);
    }
    if (left > 0) next_expiry_.recompute();
    return left == 0;
  }

  // Follows each write of a key, with no latch held.
  void maintain(uint64_t hash, LazyTime& time, bool grew) noexcept {
    // The lag lets a batch of expired entries gather.
    if (time.has_reached(next_expiry_.earliest() + tuning::kReapLag)) sweep(index_of(hash), time.get());
    if (grew && is_bounded()) evict(hash, time);
  }

  // Only a map that may compare its shards pays for ticks.
  Tick next_tick() noexcept { return may_compare_shards() ? usage_.next_tick() : 0; }

  // These are defined in shard_choice.h.
  inline void evict(uint64_t spared, LazyTime& time) noexcept;
  inline bool evict_from(size_t index, uint64_t spared, bool any) noexcept;
  inline bool evict_across_shards(uint64_t spared) noexcept;

  // Readers use these, and writers seldom change them.
  const Bounds bounds_;
  std::vector<Shard> shards_;
  const size_t mask_;
  sync::Atomic<bool> clearing_{false};
  DeadlineClock clock_;
  Readers readers_;
  LocalCopies local_copies_;
  std::array<Table<Entry>, tuning::kShards> tables_;

  // Writers change these all the time.
  Usage usage_;
  NextExpiry next_expiry_;

  Background* const background_;
  Counted* const owner_;
  ExpiryTask expiry_task_{*this};
};

}  // namespace cells
