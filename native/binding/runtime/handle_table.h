// Everything that one thread holds: references, locks, initialisers and epoch pins. The destructor releases
// them all, so a thread that is terminated leaks nothing and leaves no lock held.
//
// An entry's state:
//
//   open   holding  meaning
//   false  false    free
//   true   false    a live handle, or a pin if `object` is null
//   true   true     a live handle through which a lock is held
//   false  true     a lock is held, but its handle was released or never existed. end_hold() frees the entry.
//
// For example: add() opens an entry, a lock operation sets `holding`, dispose() calls release(), which only
// clears `open`, and the unlock calls end_hold(), which frees the entry and increments its generation.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <new>
#include <utility>
#include <vector>

#include "core/base/cell.h"
#include "core/base/checks.h"
#include "core/base/object.h"
#include "core/base/tuning.h"
#include "core/epoch/front.h"
#include "external_memory.h"

namespace cells {

// A handle is an entry's index with its generation, so a stale one finds nothing. 0 is never a handle.
using Handle = uint64_t;

class HandleTable {
 public:
  struct Entry {
    Ref<Object> object;  // null for a pin, and for a free entry
    HoldRecord hold_record;
    uint32_t generation = 1;
    uint32_t next_free = 0;  // index + 1
    ExternalMemory::Charge charge;
    bool open = false;     // JavaScript has not released it
    bool holding = false;  // the cell's lock was taken through it, which keeps it after release
  };

  explicit HandleTable(Collector::Participant& participant) noexcept : participant_(participant) {}
  HandleTable(const HandleTable&) = delete;
  HandleTable& operator=(const HandleTable&) = delete;
  ~HandleTable() {
    for (Entry& entry : entries_) {
      if (entry.open || entry.holding) remove(entry);
    }
  }

  // Makes sure that the next `count` additions cannot fail. This may move the entries.
  void reserve(size_t count) {
    if (entries_.capacity() - entries_.size() + free_count_ >= count) [[likely]] {
      return;
    }
    if (entries_.size() + count > kIndexMask) throw std::bad_alloc();
    entries_.reserve(std::min<size_t>(std::max(entries_.size() + count, 2 * entries_.size()), kIndexMask));
  }

  Handle add(Ref<Object> object, size_t external_size) {
    Entry& entry = claim();
    entry.object = std::move(object);
    set_external_size(entry, external_size);
    return handle_of(entry);
  }

  Handle add(Ref<Object> object) {
    const size_t external_size = object->external_size();
    return add(std::move(object), external_size);
  }

  // An entry that stands only for a hold on one key of the cell, and ends with end_hold().
  Handle add_hold(Cell& cell, void* node) {
    Entry& entry = claim();
    entry.object = Ref<Cell>::share(&cell);
    entry.hold_record.node_or_slot = node;
    entry.open = false;
    entry.holding = true;
    return handle_of(entry);
  }

  Handle add_pin() {
    const Handle handle = handle_of(claim());
    participant_.pin();
    return handle;
  }

  // Null if the handle has ended. The pointer is valid until the next reserve() or addition.
  Entry* find(Handle handle) noexcept {
    const uint64_t index = handle & kIndexMask;
    if (index >= entries_.size()) return nullptr;
    Entry& entry = entries_[index];
    return entry.generation == handle >> kIndexBits && (entry.open || entry.holding) ? &entry : nullptr;
  }

  void release(Entry& entry) noexcept {
    // A held lock outlives its handle. The exception is an ExclusiveCell, whose entry is the guard.
    if (entry.holding && entry.object->kind() != Kind::kExclusiveCell) {
      entry.open = false;
    } else {
      remove(entry);
    }
  }

  // Call this after the unlock. If the handle was released, this frees the entry, and perhaps the cell.
  void end_hold(Entry& entry) noexcept {
    entry.holding = false;
    if (!entry.open) remove(entry);
  }

  void set_external_size(Entry& entry, size_t bytes) noexcept {
    external_memory_.set(entry.charge, *entry.object, bytes);
  }

  // The change in external size that V8 has not been told of, in bytes.
  int64_t& unreported() noexcept { return external_memory_.unreported(); }

 private:
  // A handle has 28 bits of index and 24 of generation, so a double holds it exactly.
  static constexpr unsigned kIndexBits = 28;
  static constexpr uint64_t kIndexMask = (uint64_t{1} << kIndexBits) - 1;

  Handle handle_of(const Entry& entry) const noexcept {
    return Handle{entry.generation} << kIndexBits | static_cast<uint64_t>(&entry - entries_.data());
  }

  Entry& claim() {
    reserve(1);
    Entry* entry = nullptr;
    if (first_free_ == 0) {
      entry = &entries_.emplace_back();
    } else {
      entry = &entries_[first_free_ - 1];
      first_free_ = entry->next_free;
      --free_count_;
    }
    CELLS_ASSERT(!entry->open && !entry->holding && !entry->object);
    entry->open = true;
    return *entry;
  }

  void remove(Entry& entry) noexcept {
    if (!entry.object) participant_.unpin();
    if (entry.holding) static_cast<Cell&>(*entry.object).abandon(entry.hold_record);
    external_memory_.release(entry.charge);
    entry.object = {};
    entry.hold_record = {};
    entry.open = entry.holding = false;
    // An entry that has run out of generations is never used again, so that no handle is ever issued twice.
    if (entry.generation++ == tuning::kSlotLives) return;
    entry.next_free = std::exchange(first_free_, static_cast<uint32_t>(&entry - entries_.data()) + 1);
    ++free_count_;
  }

  Collector::Participant& participant_;
  std::vector<Entry> entries_;
  uint32_t first_free_ = 0;
  size_t free_count_ = 0;
  ExternalMemory external_memory_;
};

}  // namespace cells
