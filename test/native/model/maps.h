// What the scenarios of AtomicMap share. Here a bucket has one slot, and a segment two buckets at most.
#pragma once

#include <cstddef>
#include <cstdint>
#include <utility>

#include "core/map/map_cell.h"
#include "scenario.h"

// All have one tag, so a search looks into every node that it passes.
inline cells::Key key_at(uint64_t shard, uint64_t quarter, uint64_t home) {
  static constexpr std::byte kText{};
  return {quarter << 62U | 1U << 11U | home << 5U | shard, cells::KeyEncoding::kLatin1, {&kText, 1}};
}

// In one shard. A and B want one bucket. A first split parts A and C from B and D.
inline cells::Key key_a() { return key_at(0, 0, 0); }
inline cells::Key key_b() { return key_at(0, 2, 0); }
inline cells::Key key_c() { return key_at(0, 1, 1); }
inline cells::Key key_d() { return key_at(0, 3, 1); }
// In the other.
inline cells::Key key_x() { return key_at(1, 0, 0); }
inline cells::Key key_y() { return key_at(1, 2, 0); }

// What a read gives for an absent key.
inline constexpr double kAbsent = 0;

inline cells::Item encoded(uint8_t content) {
  const std::byte byte{content};
  return cells::Item(cells::Value::encoded({&byte, 1}, {}));
}

inline double content_of(const cells::Entry* entry) {
  if (entry == nullptr) return kAbsent;
  return entry->is_number() ? entry->number() : static_cast<uint8_t>(entry->value()->bytes()[0]);
}

// A map's operations, as the binding makes them.
struct Map {
  using Key = cells::Key;
  using Time = cells::Time;
  using Write = cells::Write;

  explicit Map(cells::Bounds bounds = {}, cells::Background* background = nullptr,
               cells::LocalCopyMemory* copy_memory = nullptr)
      : cell(bounds, cells::kNever, background, copy_memory) {}

  struct Reader {
    cells::Store& store;
    cells::Store::ThreadSlot& slot;

    [[nodiscard]] double get(const Key& key) const {
      const cells::Store::Read read(store, slot, key);
      read.count();
      return content_of(read.entry());
    }
  };

  Reader reader(uint32_t number = 0) { return {store, store.slot(number)}; }

  void set(const Key& key, cells::Item item, Time ttl = cells::kNever) {
    Write(store, key).set(std::move(item), ttl);
  }
  void set(const Key& key, double number, Time ttl = cells::kNever) { set(key, cells::Item(number), ttl); }

  double add(const Key& key, Time ttl = cells::kNever) {
    Write write(store, key);
    const double sum = content_of(write.entry()) + 1;
    write.change(cells::Item(sum), ttl);
    return sum;
  }

  // An update() with a ttl function, which adds 1 to a key that is present.
  bool extend(const Key& key, Time ttl) {
    Write write(store, key);
    return write.entry() != nullptr &&
           write.set_unless_expired(cells::Item(content_of(write.entry()) + 1), ttl);
  }

  bool remove(const Key& key) { return Write(store, key).remove(); }
  bool touch(const Key& key, Time ttl) { return Write(store, key).renew(ttl); }

  // Expired ones too.
  unsigned count_entries() {
    unsigned count = 0;
    cells::Store::ThreadSlot& slot = store.slot(0);
    for (uint64_t cursor = 0; cursor != cells::Store::kEnd;) {
      cursor = store.visit_keys(slot, cursor, [&](const Key& /*key*/) { ++count; });
    }
    return count;
  }

  cells::MapCell cell;
  cells::Store& store = cell.store();
};
