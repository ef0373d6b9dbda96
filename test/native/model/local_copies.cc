// AtomicMap's local copies: a copy that a thread accepts is never stale. All keys here share a version word.
#include <bit>
#include <cstdint>
#include <memory>
#include <optional>

#include "maps.h"

using namespace cells;
using explorer::may_stop;

namespace {

struct WithMemory {
  LocalCopyMemory memory;
};

struct CopiedMap : WithMemory, Map {
  explicit CopiedMap(Bounds bounds = {}) : Map(bounds, nullptr, &memory) {}
};

// One thread's copy of key A, used as lib/cells/map/local-cache.ts uses it.
struct LocalReader {
  LocalReader(Map& map, LocalCopyMemory& shared, uint32_t number)
      : memory(shared), store(map.store), slot(store.slot(number)), thread_number(number) {}
  explicit LocalReader(CopiedMap& map, uint32_t number = 1) : LocalReader(map, map.memory, number) {}

  [[nodiscard]] bool is_current() const {
    return stamp && memory.words[stamp->word].load() == stamp->version;
  }

  double get() {
    if (is_current() && (stamp->deadline == kNever || store.now() < stamp->deadline)) return value;
    const Store::Read read(store, slot, key_a());
    read.count();
    stamp = read.entry() == nullptr ? std::nullopt : read.watch(key_a());
    return value = content_of(read.entry());
  }

  // Reads until the eviction policy allows a copy.
  void warm_up() {
    for (int reads = 0; reads < 8; ++reads) get();
    CHECK(is_current());
  }

  void count_hit() {
    auto& bits = memory.hit_counters[store.hit_counter(thread_number)].bits;
    const double hits = std::bit_cast<double>(bits.load(std::memory_order_relaxed));
    bits.store(std::bit_cast<uint64_t>(hits + 1), std::memory_order_relaxed);
  }

  LocalCopyMemory& memory;
  Store& store;
  Store::ThreadSlot& slot;
  uint32_t thread_number;
  std::optional<Store::Read::Stamp> stamp;
  double value = kAbsent;
};

// A holds 1, and `write` makes it `next`. Whenever the reader makes its copy, the copy ends with the write.
template <class Change>
void copy_during(CopiedMap& map, double next, Change write) {
  LocalReader reader(map);
  concurrently(write, [&] {
    const double seen = reader.get();
    CHECK(seen == 1 || seen == next);
  });
  CHECK(reader.get() == next);
}

// The same, but the reader has its copy already. Once any thread has seen the write, the copy is refused.
template <class Change>
void reread_during(CopiedMap& map, double next, Change write) {
  LocalReader reader(map);
  reader.warm_up();
  const auto other = map.reader(2);
  concurrently(write, [&] {
    if (other.get(key_a()) == next) CHECK(reader.get() == next);
  });
  CHECK(reader.get() == next);
}

// Too many entries for clear() to visit each.
void fill(Map& map) { map.set(key_a(), 1), map.set(key_x(), 1), map.set(key_y(), 1); }

}  // namespace

SCENARIO("a copy made while a number changes in place is not stale", kUnbounded) {
  CopiedMap map;
  map.set(key_a(), 1);
  copy_during(map, 2, [&] { map.add(key_a()); });
}

SCENARIO("a copy made while its entry is replaced is not stale", 4) {
  CopiedMap map;
  map.set(key_a(), encoded(1));
  copy_during(map, 2, [&] { map.set(key_a(), encoded(2)); });
}

SCENARIO("a copy made while its entry is removed is not stale", 4) {
  CopiedMap map;
  map.set(key_a(), encoded(1));
  copy_during(map, kAbsent, [&] { map.remove(key_a()); });
}

SCENARIO("a copy made while its entry is evicted is not stale", 3) {
  CopiedMap map({.entries = 1});
  map.set(key_a(), 1);
  for (int reads = 0; reads < 7; ++reads) CHECK(map.reader().get(key_a()) == 1);
  copy_during(map, kAbsent, [&] { map.set(key_b(), 2); });
}

SCENARIO("a copy made while a small map is cleared is not stale", 4) {
  CopiedMap map;
  map.set(key_a(), 1);
  copy_during(map, kAbsent, [&] { map.store.clear(); });
}

SCENARIO("a copy made while a large map is cleared is not stale", 4) {
  CopiedMap map;
  fill(map);
  copy_during(map, kAbsent, [&] { map.store.clear(); });
}

SCENARIO("a copy made while a touch shortens its ttl ends at the new deadline", 4) {
  CopiedMap map;
  map.set(key_a(), 1, 100);
  copy_during(map, kAbsent, [&] { map.touch(key_a(), 10), map.store.advance_clock(10); });
}

SCENARIO("a copy made while an update extends its entry is not stale", 4) {
  CopiedMap map;
  map.set(key_a(), encoded(1), 10);
  copy_during(map, 2, [&] { CHECK(Write(map.store, key_a()).set_unless_expired(encoded(2), 100)); });
}

SCENARIO("no copy is accepted once a number's change has been seen", 4) {
  CopiedMap map;
  map.set(key_a(), 1);
  reread_during(map, 2, [&] { map.add(key_a()); });
}

SCENARIO("no copy is accepted once a replacement has been seen", 4) {
  CopiedMap map;
  map.set(key_a(), encoded(1));
  reread_during(map, 2, [&] { map.set(key_a(), encoded(2)); });
}

SCENARIO("no copy is accepted once a removal has been seen", 4) {
  CopiedMap map;
  map.set(key_a(), 1);
  reread_during(map, kAbsent, [&] { map.remove(key_a()); });
}

SCENARIO("no copy is accepted once a clear has been seen", 4) {
  CopiedMap map;
  fill(map);
  reread_during(map, kAbsent, [&] { map.store.clear(); });
}

SCENARIO("no copy is accepted once an expiry has been seen", 4) {
  CopiedMap map;
  map.set(key_a(), 1, 10);
  reread_during(map, kAbsent, [&] { map.store.advance_clock(10); });
}

SCENARIO("two threads that copy one entry during two writes both end with the last", 2) {
  CopiedMap map;
  map.set(key_a(), 1);
  LocalReader first(map, 1);
  LocalReader second(map, 2);
  concurrently([&] { map.add(key_a()), map.add(key_a()); }, [&] { first.get(); }, [&] { second.get(); });
  CHECK(first.get() == 3 && second.get() == 3);
}

SCENARIO("writers of two shards that share a word revive no copy", 3) {
  CopiedMap map;
  map.set(key_a(), 1), map.set(key_x(), 1);
  CHECK(Store::Read(map.store, map.store.slot(0), key_x()).watch(key_x()).has_value());
  LocalReader reader(map);
  reader.warm_up();
  concurrently([&] { map.add(key_x()); }, [&] { map.add(key_a()), reader.get(), map.add(key_a()); });
  CHECK(reader.get() == 3);
}

SCENARIO("a write to an entry that has no copy invalidates nothing", 0) {
  CopiedMap map;
  map.set(key_a(), 1), map.set(key_x(), 1);
  LocalReader reader(map);
  reader.warm_up();
  map.add(key_x()), map.set(key_x(), encoded(1)), map.remove(key_x());
  CHECK(reader.is_current());
}

SCENARIO("an entry can be copied again after a change in place, and after a clear", 0) {
  CopiedMap map;
  LocalReader reader(map);
  for (int round = 0; round < 2; ++round) {
    map.add(key_a()), reader.warm_up(), map.add(key_a()), reader.warm_up(), map.store.clear();
  }
}

SCENARIO("the eviction policy sees the uses of an entry that is read through a copy", 0) {
  CopiedMap map({.entries = 2});
  LocalReader reader(map);
  map.set(key_a(), 1), map.set(key_b(), 2);
  reader.warm_up();
  // The search for a victim passes A, which spends A's uses, and takes B.
  map.set(key_c(), 3);
  CHECK(map.reader().get(key_b()) == kAbsent);
  reader.warm_up();
  CHECK(Eviction::has_most_uses(*Store::Read(map.store, reader.slot, key_a()).entry()));
}

SCENARIO("a map that ends leaves no copy current, and its counters start afresh in the next map", 0) {
  LocalCopyMemory memory;
  std::optional<Store::Read::Stamp> stamp;
  for (int round = 0; round < 2; ++round) {
    auto map = std::make_unique<Map>(Bounds{}, nullptr, &memory);
    map->set(key_a(), 1);
    LocalReader reader(*map, memory, 1);
    reader.get(), reader.count_hit();
    CHECK(map->store.hit_counter(1) == 0 && map->store.stats().hits == 2);
    stamp = reader.stamp;
    map.reset();
    CHECK(stamp && memory.words[stamp->word].load() != stamp->version);
  }
}

SCENARIO("threads that take their hit counters together lose no hit", 2) {
  CopiedMap map;
  LocalReader first(map, 1);
  LocalReader second(map, 2);
  concurrently([&] { first.count_hit(); }, [&] { second.count_hit(); },
               [&] { CHECK(map.store.stats().hits <= 2); });
  CHECK(map.store.stats().hits == 2);
}

SCENARIO("reads that copy end while a writer is stopped", 2) {
  CopiedMap map;
  map.set(key_a(), 1);
  LocalReader reader(map);
  concurrently([&] { may_stop(), map.add(key_a()), map.store.clear(); }, [&] { reader.get(), reader.get(); });
}

SCENARIO("writes end, and reach other copies, while a reader is stopped in making its copy", 2) {
  CopiedMap map;
  map.set(key_a(), 1);
  LocalReader stopped(map, 1);
  LocalReader reader(map, 2);
  concurrently([&] { may_stop(), stopped.get(); },
               [&] {
                 reader.get(), map.add(key_a());
                 CHECK(reader.get() == 2);
               });
}
