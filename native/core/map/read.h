// The reads of a map, which take no lock: the lookup of one key, and the walk over all keys.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <optional>

#include "core/base/clock.h"
#include "core/table/table.h"
#include "entry.h"
#include "readers.h"
#include "store.h"

namespace cells {

// One lookup of one key. It takes no lock, and the entry that it found stays readable while it lives.
//
// A get() of a key in shard 3:
//   1. It pins shard 3 in its thread's reader slot, so that nothing that it finds there can be freed.
//   2. It finds the entry in the shard's table, and compares the entry's deadline, if any, with the clock.
//   3. It counts the hit in its own slot, and marks the entry as used for the eviction policy.
//   4. The binding copies the value out, or takes a reference to it.
//   5. It unpins the shard. If a writer has replaced the entry meanwhile, the old entry may be freed now.
class Store::Read {
 public:
  Read(Store& store, ThreadSlot& slot, const Key& key) noexcept
      : store_(store), slot_(slot), hash_(key.hash), pin_(store.readers_, slot, store.index_of(key.hash)) {
    if (store.clearing_.load()) return;
    const Table<Entry>& table = store.tables_[store.index_of(key.hash)];
    // An expired entry may have been replaced before its deadline, after this read found it. So the read
    // looks again, and the key is absent only if the same expired entry is still there.
    for (const Entry* expired = nullptr; (entry_ = table.find(key)) != expired && entry_ != nullptr;) {
      const Time deadline = entry_->deadline().load();
      if (deadline != kNever) now_ = store.clock_.now();
      left_ = deadline == kNever ? kNever : deadline - now_;
      if (left_ > 0) return;
      if (deadline == Entry::kExpired || entry_->deadline().replace(deadline, Entry::kExpired))
        expired = entry_;
    }
    entry_ = nullptr;
  }

  // Null if the key is absent.
  [[nodiscard]] const Entry* entry() const noexcept { return entry_; }

  // More than 0 if the key is present.
  [[nodiscard]] Time time_left() const noexcept {
    const Time extended = entry_ == nullptr ? kNever : entry_->deadline_before_extension();
    return extended == kNever ? left_ : std::max(extended - now(), std::numeric_limits<Time>::min());
  }

  // Whether a fetch that found the entry should take the latch and try to start a refresh. It should if the
  // entry is `refresh_after` old or has no known age (see Write::age()), unless a refresh is running or has
  // just failed.
  [[nodiscard]] bool may_need_refresh(Time refresh_after) const noexcept {
    const Time start = entry_->ttl_start();
    if (start == kNever) return true;
    const Time time = now();
    return time - start >= refresh_after &&
           !store_.shard_for(hash_).loads.delays_refresh(entry_->key(), time, refresh_after);
  }

  // Counts the read as a hit or a miss, for stats() and for the eviction policy.
  void count() const noexcept {
    Readers::count(slot_, entry_ != nullptr);
    if (!store_.is_bounded()) return;
    if (entry_ != nullptr) return Eviction::note_use(*entry_);
    store_.shard_for(hash_).eviction.note_miss(hash_);
  }

  // A local copy is valid while the version word at index `word` holds `version`, and until `deadline`.
  struct Stamp {
    size_t word;
    uint64_t version;
    Time deadline;
    Time ttl_start;
  };

  // Lets the caller keep a local copy of the entry that was found for `key`: see local_copies.h. The caller
  // must read the entry's number after this call. There is no stamp if a writer is at work, or if the
  // eviction policy has yet to see enough uses of the entry.
  [[nodiscard]] std::optional<Stamp> watch(const Key& key) const noexcept {
    if (store_.is_bounded() && !Eviction::has_most_uses(*entry_)) return std::nullopt;
    LocalCopies& copies = store_.local_copies_;
    const size_t word = copies.word_of(*entry_);
    const uint64_t version = copies.version(word);
    if (!copies.watch(*entry_)) return std::nullopt;
    // A large map may have been cleared since the entry was found, which leaves the entry's own flag open.
    if (store_.tables_[store_.index_of(hash_)].find(key) != entry_) return std::nullopt;
    return Stamp{word, version, entry_->deadline().load(), entry_->ttl_start()};
  }

 private:
  [[nodiscard]] Time now() const noexcept { return now_ == kNever ? store_.clock_.now() : now_; }

  Store& store_;
  ThreadSlot& slot_;
  uint64_t hash_;
  Readers::Pin pin_;
  Entry* entry_ = nullptr;
  Time now_ = kNever;
  Time left_ = kNever;
};

template <class Visit>
uint64_t Store::visit_segment(ThreadSlot& slot, uint64_t cursor, Visit visit) {
  constexpr uint64_t kSpan = Table<Entry>::kEnd;
  const size_t index = cursor / kSpan;
  if (index > mask_) return kEnd;
  const Readers::Pin pin(readers_, slot, index);
  return index * kSpan + tables_[index].visit_from(cursor % kSpan, visit);
}

// Marks the entry as Read does, so that no renewal can bring back a key that a walk has skipped. `time` was
// read before the entry was found. So the entry was still in the table after its deadline, and unlike Read
// this need not look again.
inline bool Store::confirm_expired(Entry& entry, Time time) noexcept {
  const Time deadline = entry.deadline().load();
  return deadline <= time &&
         (deadline == Entry::kExpired || entry.deadline().replace(deadline, Entry::kExpired));
}

template <class Visit>
uint64_t Store::visit_keys(ThreadSlot& slot, uint64_t cursor, Visit visit) {
  return visit_segment(slot, cursor, [&](Entry& entry) { visit(entry.key()); });
}

template <class Visit>
uint64_t Store::visit_live_keys(ThreadSlot& slot, uint64_t cursor, Visit visit) {
  LazyTime time(clock_);
  if (!time.has_reached(next_expiry_.due(cursor / Table<Entry>::kEnd & mask_)))
    return visit_keys(slot, cursor, visit);
  // This pass only brings the entries into the cache. Its misses overlap, which those of the next could
  // not, because each compare-and-swap waits for all earlier loads.
  visit_segment(slot, cursor, [](Entry& entry) { static_cast<void>(entry.deadline().load()); });
  return visit_segment(slot, cursor, [&](Entry& entry) {
    if (!confirm_expired(entry, time.get())) visit(entry.key());
  });
}

}  // namespace cells
