// Finds this thread's decoded copy of a stored value by the value's serial, while that copy is alive.
#pragma once

#include <node_api.h>

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <new>
#include <utility>
#include <vector>

#include "core/base/checks.h"

namespace cells {

// A stored value never changes and its serial is never reused, so no snapshot goes stale, and no writer has
// to tell a reader anything. A slot refers to its snapshot weakly, which gives all of a thread's handles to
// one value the same object. A WeakRef would not do: it keeps its target until the event loop turns, so a
// loop that never yields would keep every value that it had read.
//
// The table is open-addressed with linear probing. Snapshots that have been collected are dropped when the
// table would otherwise grow.
class SnapshotCache {
 public:
  struct Slot {
    // 0 if the slot is empty. JavaScript holds a serial in a double, so it has at most 53 bits.
    uint64_t serial : 56 = 0;
    // Whether part of the snapshot cannot be frozen.
    uint64_t has_mutable_parts : 1 = 0;
    napi_ref weak = nullptr;
  };

  explicit SnapshotCache(napi_env env) : env_(env), slots_(kLeastCapacity) {}
  SnapshotCache(const SnapshotCache&) = delete;
  SnapshotCache& operator=(const SnapshotCache&) = delete;
  ~SnapshotCache() {
    for (const Slot& slot : slots_) {
      if (slot.serial != 0) napi_delete_reference(env_, slot.weak);
    }
  }

  // Null if the cache has nothing under this serial. The slot is valid until the cache changes.
  [[nodiscard]] const Slot* find(uint64_t serial) const noexcept {
    if (serial > highest_serial_) return nullptr;
    const Slot& slot = slots_[position_of(serial)];
    return slot.serial == 0 ? nullptr : &slot;
  }

  // The slot's snapshot, or null if the snapshot has been collected.
  [[nodiscard]] napi_value target_of(const Slot& slot) const noexcept {
    napi_value snapshot = nullptr;
    napi_get_reference_value(env_, slot.weak, &snapshot);
    return snapshot;
  }

  // Keeps the table at most five eighths full.
  void add(uint64_t serial, napi_value snapshot, bool has_mutable_parts) {
    CELLS_ASSERT(serial != 0);
    remove(serial);
    if (8 * count_ >= 5 * slots_.size()) rebuild();
    Slot& slot = slots_[position_of(serial)];
    if (napi_create_reference(env_, snapshot, 0, &slot.weak) != napi_ok) throw std::bad_alloc();
    slot.serial = serial;
    slot.has_mutable_parts = has_mutable_parts;
    highest_serial_ = std::max(highest_serial_, serial);
    ++count_;
  }

  void remove(uint64_t serial) noexcept {
    if (find(serial) != nullptr) erase(position_of(serial));
  }

 private:
  static constexpr size_t kLeastCapacity = 64;

  [[nodiscard]] size_t home_of(uint64_t serial) const noexcept {
    return (serial * 0x9e37'79b9'7f4a'7c15U >> 32U) & mask_;
  }

  // The slot that has this serial, or else the empty slot where the serial belongs.
  [[nodiscard]] size_t position_of(uint64_t serial) const noexcept {
    size_t position = home_of(serial);
    while (slots_[position].serial != serial && slots_[position].serial != 0)
      position = (position + 1) & mask_;
    return position;
  }

  // Empties a slot, and moves back the later slots that the hole would cut off from their homes.
  void erase(size_t hole) noexcept {
    --count_;
    napi_delete_reference(env_, slots_[hole].weak);
    for (size_t next = (hole + 1) & mask_; slots_[next].serial != 0; next = (next + 1) & mask_) {
      if (((next - home_of(slots_[next].serial)) & mask_) >= ((next - hole) & mask_)) {
        slots_[std::exchange(hole, next)] = slots_[next];
      }
    }
    slots_[hole] = {};
  }

  // Drops the snapshots that have been collected, and leaves the table at most a third full.
  void rebuild() {
    const auto is_alive = [this](const Slot& slot) { return slot.serial != 0 && target_of(slot) != nullptr; };
    const auto alive = static_cast<size_t>(std::count_if(slots_.begin(), slots_.end(), is_alive));
    const size_t capacity = std::max(kLeastCapacity, std::bit_ceil(3 * alive));
    const std::vector<Slot> old = std::exchange(slots_, std::vector<Slot>(capacity));
    mask_ = capacity - 1;
    count_ = alive;
    for (const Slot& slot : old) {
      if (is_alive(slot)) {
        slots_[position_of(slot.serial)] = slot;
      } else if (slot.serial != 0) {
        napi_delete_reference(env_, slot.weak);
      }
    }
  }

  napi_env env_;
  std::vector<Slot> slots_;
  // No serial in the table is higher. A value that has just been stored usually has a higher one, which
  // spares it a miss of the processor's cache.
  uint64_t highest_serial_ = 0;
  size_t mask_ = kLeastCapacity - 1;
  size_t count_ = 0;
};

}  // namespace cells
