// Entry: one key of a map, with its value and its deadline.
#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <utility>

#include "core/base/checks.h"
#include "core/base/clock.h"
#include "core/base/sync.h"
#include "core/base/value.h"
#include "core/table/key.h"
#include "watch_flag.h"

namespace cells {

// When an entry's ttl began, and when it ends. An entry with no ttl may have no start either.
struct Lifetime {
  Time start = kNever;
  Time deadline = kNever;
};

// Readers take no lock, so a write changes an entry in place only if they have one word to see change: its
// number, or its deadline. Any other write puts a new entry in the old one's place, and a reader sees all of
// that write or none of it.
class Entry : public Keyed<Entry> {
 public:
  // A reader that finds the deadline past replaces it with this. A write that extends the life of an entry
  // must swap the deadline too, so it fails if it had read the clock earlier. A key that has been seen to
  // expire therefore never comes back.
  static constexpr Time kExpired = -1;
  // The heap_index_ of an entry that is not in its shard's ExpiryHeap.
  static constexpr uint32_t kNotInHeap = UINT32_MAX;

  // The item must be a number or an encoded value.
  Entry(Item item, Lifetime lifetime, size_t bytes) noexcept
      : is_number_(item.format() == Format::kNumber),
        bytes_(static_cast<uint32_t>(std::min<size_t>(bytes, kHuge))),
        word_(is_number_ ? std::bit_cast<uint64_t>(item.number())
                         : reinterpret_cast<uintptr_t>(std::move(item).into_optional().leak())),
        deadline_(lifetime.deadline),
        ttl_start_(std::bit_cast<uint64_t>(lifetime.start) & ~kExtended) {
    CELLS_ASSERT(is_number_ || value()->format() == Format::kEncoded);
  }
  ~Entry() {
    if (!is_number_) value()->release();
  }

  // What an entry counts towards maxBytes: its own memory, its value's with each Arc and SharedBytes in
  // the value, and an estimate of what the hash table and the allocator add.
  static size_t bytes_for(const Key& key, const Item& item) noexcept {
    return size_with(key) + item.retained_size() + kOverhead;
  }

  [[nodiscard]] size_t bytes() const noexcept { return bytes_ != kHuge ? bytes_ : bytes_for(key(), item()); }
  [[nodiscard]] bool is_number() const noexcept { return is_number_ != 0; }
  [[nodiscard]] double number() const noexcept { return std::bit_cast<double>(word_.load()); }
  void set_number(double number) noexcept { word_.store(std::bit_cast<uint64_t>(number)); }

  // Null for a number.
  [[nodiscard]] Value* value() const noexcept {
    return is_number_ ? nullptr : reinterpret_cast<Value*>(word_.load(std::memory_order_relaxed));
  }

  [[nodiscard]] Item item() const noexcept {
    return is_number_ ? Item(number()) : Item(Ref<Value>::share(value()));
  }

  AtomicDouble& deadline() noexcept { return deadline_; }
  WatchFlag& watch_flag() noexcept { return watch_flag_; }

  // Relaxed: a reader takes this only as a hint that a refresh is due, and checks again under the latch.
  [[nodiscard]] Time ttl_start() const noexcept {
    return std::bit_cast<Time>(ttl_start_.load(std::memory_order_relaxed) & ~kExtended);
  }
  void set_ttl_start(Time time) noexcept {
    ttl_start_.store(std::bit_cast<uint64_t>(time) & ~kExtended, std::memory_order_relaxed);
  }

  // For a write that is about to replace this entry with one that expires `later`, provided that this entry
  // is still present. No reader can see it expire in between. False if a reader has done so already.
  bool extend_until_replaced(Time deadline, Time later) noexcept {
    // The swap publishes this store.
    ttl_start_.store(std::bit_cast<uint64_t>(deadline) | kExtended, std::memory_order_relaxed);
    return deadline_.replace(deadline, later);
  }

  // The deadline that extend_until_replaced() has put off, or kNever. Readers report that deadline, since the
  // later one belongs to a value that they cannot see yet.
  [[nodiscard]] Time deadline_before_extension() const noexcept {
    const uint64_t word = ttl_start_.load(std::memory_order_relaxed);
    return (word & kExtended) != 0 ? std::bit_cast<Time>(word & ~kExtended) : kNever;
  }

 private:
  friend class Eviction;
  friend class ExpiryHeap;

  static constexpr size_t kOverhead = 32;
  // In bytes_: the true number needs more than 31 bits, so bytes() computes it.
  static constexpr uint32_t kHuge = INT32_MAX;
  static constexpr uint64_t kExtended = 1;
  static constexpr unsigned kTickBits = 15;

  sync::Atomic<uint8_t> uses_{0};
  WatchFlag watch_flag_;
  // Which eviction queue the entry is in, and the low bits of the tick at which it joined that queue.
  uint16_t in_main_ : 1 = 0;
  uint16_t enqueued_at_ : kTickBits = 0;
  // A writer changes the two bit-fields above while readers use the two below. The bit-field of zero width
  // puts the pairs in separate memory locations, so that is not a data race.
  uint32_t : 0;
  const uint32_t is_number_ : 1;
  const uint32_t bytes_ : 31;
  uint32_t heap_index_ = kNotInHeap;
  // The bits of the number, or else the address of a Value to which the entry owns a reference.
  sync::Atomic<uint64_t> word_;
  AtomicDouble deadline_;
  // bit 0      kExtended, which extend_until_replaced() sets
  // bits 1-63  those of a Time: the old deadline if kExtended, and otherwise the start of the ttl. That
  //            start is negative for a restored entry that is older than the machine's clock.
  sync::Atomic<uint64_t> ttl_start_;
};

}  // namespace cells
