// The version protocol by which a thread reuses its own decoded copy of a map's entry, with no lookup in the
// map. lib/cells/map/local-cache.ts keeps the copies.
//
// The process has one fixed table of version words, which JavaScript can read. An entry's map and hash pick
// its word, which other entries share. A reader that wants a copy loads the word, sets the entry's WatchFlag,
// and then reads the entry: see Store::Read::watch(). The copy is valid for as long as the word holds the
// version that was loaded, and the entry's deadline has not passed.
//
// Invariants
//   1. Before a writer changes an entry's number or restarts its ttl, or replaces or removes the entry, it
//      closes the entry's flag. If the flag was set, it advances the word. Only then does it make the change.
//      So no thread can see the change while another still accepts an older copy.
//   2. A closed flag cannot be set. So a reader either sets the flag before the writer closes it, and then
//      has loaded the word before the writer advances it, or sets the flag after the change, and sees the
//      change. The flag of an entry that has left the table stays closed.
//   3. clear() does the same with a flag for the whole map, and advances the words of all its entries. A map
//      that ends is cleared, so no copy outlives its map as a valid one.
//   4. A word belongs to no map, is never reset, and only grows. It has 64 bits, so it never wraps around. A
//      write to another entry of the same word therefore costs a copy one lookup, and can never revive one.
//   5. A reader holds nothing. If its thread ends at any point, it leaves at most a flag set, which costs the
//      entry's next write one addition.
//   6. JavaScript can write to the words and the hit counters, so memory safety never rests on them.
//
// An example, in which the word of key K holds 7:
//
//   step                                  word  K's flag   a get() on thread R
//   R loads 7, sets the flag, reads K     7     watched    finds 7, and returns its copy
//   a writer closes the flag              7     closed     finds 7, and returns its copy: K is unchanged
//   the writer advances the word          8     closed     finds 8, looks K up, and can make no copy
//   the writer changes K, and reopens     8     unwatched  finds 8, looks K up, and makes a copy of version 8
//
// Writes to entries that no thread has copied touch no word, so they invalidate nothing.
#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "core/base/slot_pool.h"
#include "core/base/sync.h"
#include "core/base/thread_slots.h"
#include "core/base/tuning.h"
#include "core/table/table.h"
#include "entry.h"
#include "watch_flag.h"

namespace cells {

// How many reads of one map one thread has answered from its copies. Only that thread's JavaScript writes it.
struct alignas(tuning::kCacheLine) HitCounter {
  // The bits of a double, which JavaScript can add to quickly, and which is exact up to 2^53.
  sync::Atomic<uint64_t> bits;
};

// @shared
inline constexpr size_t kHitCountersPerChunk = 256;
// @shared
inline constexpr size_t kBytesPerHitCounter = 64;
static_assert(sizeof(HitCounter) == kBytesPerHitCounter);

// What all maps share with JavaScript. It is never freed, because JavaScript has views of it.
struct LocalCopyMemory {
  alignas(tuning::kCacheLine) std::array<sync::Atomic<uint64_t>, tuning::kMapVersionWords> words;
  SlotPool<HitCounter, std::min(kHitCountersPerChunk, tuning::kSlotsPerChunk)> hit_counters;
  // Gives each map its own offset into the words, so that maps with the same keys seldom share a word.
  std::atomic<size_t> maps_made{0};
};

// One map's side of the protocol.
class LocalCopies {
 public:
  // With no memory, no reader may watch an entry or take a hit counter.
  explicit LocalCopies(LocalCopyMemory* memory) noexcept
      : memory_(memory),
        offset_(memory == nullptr ? 0 : memory->maps_made.fetch_add(1, std::memory_order_relaxed)) {}
  LocalCopies(const LocalCopies&) = delete;
  LocalCopies& operator=(const LocalCopies&) = delete;
  // JavaScript counts a hit only through a live handle, so no thread can write to these counters again.
  ~LocalCopies() {
    for (const auto* slot = counters_.first(); slot != nullptr; slot = slot->next) {
      if (const uint32_t number = slot->counter.load()) memory_->hit_counters.release(number - 1);
    }
  }

  // ---- For readers

  [[nodiscard]] size_t word_of(const Entry& entry) const noexcept {
    return (position_of(entry.hash()) + offset_) % tuning::kMapVersionWords;
  }
  [[nodiscard]] uint64_t version(size_t word) const noexcept { return memory_->words[word].load(); }

  // False if the map is being cleared, or the entry is being changed or has been removed.
  bool watch(Entry& entry) noexcept { return map_flag_.watch() && entry.watch_flag().watch(); }

  // The index of a thread's hit counter in the pool. The counter outlasts the thread, and so do its hits.
  uint32_t hit_counter(uint32_t thread_number) {
    auto& counter = counters_.take(thread_number).counter;
    if (counter.load() == 0) {
      const uint32_t index = memory_->hit_counters.acquire();
      memory_->hit_counters[index].bits.store(0,
                                              std::memory_order_relaxed);  // The next store publishes this.
      counter.store(index + 1);
    }
    return counter.load() - 1;
  }

  [[nodiscard]] uint64_t hits() const noexcept {
    uint64_t sum = 0;
    for (const auto* slot = counters_.first(); slot != nullptr; slot = slot->next) {
      const uint32_t number = slot->counter.load();
      if (number == 0) continue;
      const auto hits =
          std::bit_cast<double>(memory_->hit_counters[number - 1].bits.load(std::memory_order_relaxed));
      if (hits > 0 && hits <= 0x1p53) sum += static_cast<uint64_t>(hits);
    }
    return sum;
  }

  // ---- For writers, which hold the latch of the entry's shard

  // Call this before the entry is replaced or removed.
  void invalidate(Entry& entry) noexcept {
    if (entry.watch_flag().close()) memory_->words[word_of(entry)].fetch_add(1);
  }

  // Runs `change`, which alters the entry in place.
  template <class Change>
  void change_in_place(Entry& entry, Change change) noexcept {
    invalidate(entry);
    change();
    entry.watch_flag().reopen();
  }

  // ---- For clear(), which holds every latch

  // Invalidates every copy, and allows no new one until end_clear(). Visiting each entry of a large map would
  // take too long, so then this advances every word, and other maps' copies pay one lookup each.
  template <class Tables>
  void begin_clear(const Tables& tables, uint64_t entries) noexcept {
    if (!map_flag_.close()) return;
    if (entries > tuning::kMostEntriesInvalidatedSingly) {
      for (auto& word : memory_->words) word.fetch_add(1);
      return;
    }
    for (const Table<Entry>& table : tables) {
      for (uint64_t position = 0; position < Table<Entry>::kEnd;) {
        position = table.visit_from(position, [this](Entry& entry) { invalidate(entry); });
      }
    }
  }

  // Call this once the tables are empty.
  void end_clear() noexcept { map_flag_.reopen(); }

 private:
  struct CounterSlot {
    // The counter's index + 1, or 0 if the thread has none yet.
    sync::Atomic<uint32_t> counter{0};
  };

  LocalCopyMemory* const memory_;
  const size_t offset_;
  WatchFlag map_flag_;
  ThreadSlots<CounterSlot> counters_;
};

}  // namespace cells
