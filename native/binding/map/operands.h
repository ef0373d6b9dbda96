// What the operations of AtomicMap have in common.
#pragma once

#include <algorithm>
#include <string>

#include "binding/runtime/call.h"
#include "core/map/map_cell.h"

namespace cells {

// This thread's reader slot in the map, which the handle's entry remembers.
inline Store::ThreadSlot& slot_of(Call& call, HandleTable::Entry& entry, Store& store) {
  if (entry.hold_record.node_or_slot == nullptr) [[unlikely]] {
    entry.hold_record.node_or_slot = &store.slot(call.context.registers.index());
  }
  return *static_cast<Store::ThreadSlot*>(entry.hold_record.node_or_slot);
}

// Starts to load a small value's bytes while its header is on the way, so that the cache misses overlap.
inline void prefetch([[maybe_unused]] const Value* value) noexcept {
#ifdef __GNUC__
  for (uintptr_t line = 1; line <= 4; ++line) {
    __builtin_prefetch(
        reinterpret_cast<const void*>(reinterpret_cast<uintptr_t>(value) + line * tuning::kCacheLine));
  }
#endif
}

inline void deliver_found(Call& call, const Entry* entry) {
  if (entry == nullptr) return call.deliver_scalar(Format::kUndefined, 0);
  if (entry->is_number()) return call.deliver_scalar(Format::kNumber, entry->number());
  prefetch(entry->value());
  call.deliver_shared(entry->value());
}

// The ttl in First, where 0 stands for the map's own.
inline Time ttl_in(const Call& call, const MapCell& map) {
  const Time ttl = call.number(Register::kFirst);
  if (!(ttl >= 0)) fail_argument("A ttl is out of range.");
  return ttl == 0 ? map.ttl() : ttl;
}

inline Item entry_in(const Call& call) {
  Item item = call.incoming();
  if (item.format() == Format::kUndefined) fail_argument("A map cannot hold undefined.");
  return item;
}

// Runs a write that may add to the map.
template <class Body>
void grow(MapCell& map, Body body) {
  try {
    body();
  } catch (const Oversized& entry) {
    throw Failure("ERR_CELL_LIMIT",
                  "This entry takes " + std::to_string(entry.bytes) + " bytes, and the map's maxBytes is " +
                      std::to_string(map.store().bounds().bytes) + ". The map is unchanged.");
  }
}

}  // namespace cells
