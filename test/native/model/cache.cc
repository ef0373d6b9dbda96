// AtomicMap as a cache: expiry and eviction, against reads, writes and each other.
#include <cstdint>

#include "maps.h"

using namespace cells;

namespace {

// A holds 1, and expires in 10 ms.
struct Expiring : Map {
  Expiring() { set(key_a(), 1, 10); }
};

uint64_t bytes_of(const Item& item) { return Entry::bytes_for(key_a(), item); }

// A and X fill the map's bound on bytes, one in each shard. With so few, a writer compares the shards.
struct FewEntries : Map {
  FewEntries() : Map({.bytes = 2 * bytes_of(encoded(1))}) {
    CHECK(&store.shard_for(key_a().hash) != &store.shard_for(key_x().hash));
    set(key_a(), encoded(1)), set(key_x(), encoded(1));
  }
};

}  // namespace

SCENARIO("a touch never brings back a key that a reader has seen expire", 4) {
  Expiring map;
  const auto reader = map.reader();
  bool touched = false;
  double seen = 0;
  concurrently([&] { touched = map.touch(key_a(), 100); },
               [&] {
                 map.store.advance_clock(10);
                 seen = reader.get(key_a());
               });
  CHECK(touched == (seen == 1) && reader.get(key_a()) == seen && map.store.size() == (touched ? 1 : 0));
}

SCENARIO("an update that restarts the ttl never revives a key that a reader has seen expire", 3) {
  for (const Time ttl : {100.0, kNever}) {
    Expiring map;
    const auto reader = map.reader();
    bool updated = false;
    double seen = 0;
    concurrently([&] { updated = map.extend(key_a(), ttl); },
                 [&] {
                   map.store.advance_clock(10);
                   seen = reader.get(key_a());
                 });
    CHECK(updated == (seen != kAbsent) && reader.get(key_a()) == (updated ? 2 : kAbsent));
    CHECK(map.store.size() == (updated ? 1 : 0));
  }
}

SCENARIO("an update that shortens the ttl leaves an expired key absent", 4) {
  Expiring map;
  const auto reader = map.reader();
  concurrently([&] { map.extend(key_a(), 5); },
               [&] {
                 map.store.advance_clock(10);
                 CHECK(reader.get(key_a()) == kAbsent);
               });
  CHECK(reader.get(key_a()) == kAbsent);
}

SCENARIO("a reader never sees an update's deadline with the old value", 4) {
  Expiring map;
  Store::ThreadSlot& slot = map.store.slot(0);
  concurrently([&] { map.extend(key_a(), 100); },
               [&] {
                 const Store::Read read(map.store, slot, key_a());
                 CHECK(read.time_left() == (content_of(read.entry()) == 1 ? 10 : 100));
               });
}

SCENARIO("a key that is touched in time is never absent", 4) {
  Expiring map;
  const auto reader = map.reader();
  concurrently([&] { map.touch(key_a(), 100), map.store.advance_clock(10); },
               [&] { CHECK(reader.get(key_a()) == 1); });
  CHECK(map.store.size() == 1);
}

SCENARIO("a key that is set again in time is never absent", 4) {
  Expiring map;
  const auto reader = map.reader();
  concurrently([&] { map.set(key_a(), 2, 100), map.store.advance_clock(10); },
               [&] { CHECK(reader.get(key_a()) >= 1); });
}

SCENARIO("a reader sees a number and its deadline change together", 4) {
  Expiring map;
  Store::ThreadSlot& slot = map.store.slot(0);
  concurrently([&] { map.set(key_a(), 2, 100); },
               [&] {
                 const Store::Read read(map.store, slot, key_a());
                 CHECK(read.time_left() == (content_of(read.entry()) == 1 ? 10 : 100));
               });
}

SCENARIO("an addition that races expiry counts in the old window or starts a new one", 3) {
  Expiring map;
  const auto reader = map.reader();
  double sum = 0;
  concurrently([&] { sum = map.add(key_a(), 10); },
               [&] {
                 map.store.advance_clock(10);
                 CHECK(reader.get(key_a()) <= 1);
               });
  CHECK(reader.get(key_a()) == (sum == 2 ? kAbsent : 1));
}

SCENARIO("a write reaps another shard while it is read and written", 2) {
  Expiring map;
  map.store.advance_clock(10);
  const auto reader = map.reader();
  concurrently([&] { map.set(key_x(), 1); }, [&] { map.set(key_a(), 2); },
               [&] { CHECK(reader.get(key_a()) != 1); });
  CHECK(reader.get(key_a()) == 2 && map.store.stats().expirations == 1);
}

SCENARIO("a deadline that is set during a sweep is not forgotten", 2) {
  Expiring map;
  map.store.advance_clock(10);
  concurrently([&] { map.remove(key_b()); }, [&] { map.set(key_x(), 1, 10); });
  map.store.advance_clock(10);
  map.remove(key_b());
  CHECK(map.count_entries() == 0);
}

SCENARIO("reads end while a thread is stopped as it renews, reaps or finds a key expired", 2) {
  Expiring map;
  const auto first = map.reader(1);
  const auto second = map.reader(2);
  concurrently(
      [&] {
        explorer::may_stop();
        map.touch(key_a(), 5), map.store.advance_clock(10);
        CHECK(first.get(key_a()) == kAbsent && map.store.size() == 0);
      },
      [&] { CHECK(second.get(key_a()) <= 1); });
}

SCENARIO("two writers of a full cache evict one entry each", 2) {
  Map map({.entries = 2});
  map.set(key_a(), 1), map.set(key_x(), 1);
  concurrently([&] { map.set(key_b(), 1); }, [&] { map.set(key_y(), 1); });
  const Store::Stats stats = map.store.stats();
  CHECK(stats.size == 2 && stats.evictions == 2 && map.count_entries() == 2);
}

SCENARIO("two writers evict once for one excess", 2) {
  Map map({.entries = 2});
  map.set(key_a(), 1);
  concurrently([&] { map.set(key_b(), 1); }, [&] { map.set(key_x(), 1); });
  CHECK(map.store.size() == 2 && map.count_entries() == 2);
}

SCENARIO("two writers of a cache of one leave one of their entries", 3) {
  Map map({.entries = 1});
  concurrently([&] { map.set(key_a(), 1); }, [&] { map.set(key_b(), 1); });
  CHECK(map.store.size() == 1 && map.count_entries() == 1);
}

SCENARIO("a value that grows keeps the bound on bytes while another is added", 2) {
  const uint64_t bound = bytes_of(encoded(1)) + bytes_of(Item(1.0));
  Map map({.bytes = bound});
  map.set(key_a(), 1), map.set(key_x(), 1);
  concurrently([&] { map.set(key_a(), encoded(2)), map.set(key_x(), encoded(2)); },
               [&] { map.set(key_b(), 1); });
  CHECK(map.store.bytes() <= bound && map.store.size() == map.count_entries() && map.store.size() >= 1);
}

SCENARIO("of two values that grow at once, one is evicted if only one fits", 3) {
  Map map({.bytes = bytes_of(encoded(1)) + bytes_of(Item(1.0))});
  map.set(key_a(), 1), map.set(key_x(), 1);
  concurrently([&] { map.set(key_a(), encoded(2)); }, [&] { map.set(key_x(), encoded(2)); });
  CHECK(map.store.bytes() == bytes_of(encoded(2)) && map.count_entries() == 1);
}

SCENARIO("a write keeps the bound and its own entry, however much the others are read", 2) {
  Map map({.entries = 2});
  // A is evicted and comes back, which puts it in the main queue.
  map.set(key_a(), 1), map.set(key_x(), encoded(1)), map.set(key_b(), 1), map.remove(key_b());
  map.set(key_a(), encoded(1));
  const auto reader = map.reader();
  const auto read_both = [&] { CHECK(reader.get(key_a()) <= 1 && reader.get(key_x()) <= 1); };
  read_both(), read_both(), read_both();
  concurrently([&] { map.set(key_b(), 2); }, read_both);
  CHECK(map.store.size() == 2 && reader.get(key_b()) == 2);
}

SCENARIO("a write keeps its own entry when that is alone in its shard, and the others are in use", 2) {
  Map map({.entries = 2});
  // X is evicted and comes back, which puts it in the main queue.
  map.set(key_x(), 1), map.set(key_y(), 1), map.set(key_a(), 1), map.remove(key_a()), map.set(key_x(), 1);
  const auto reader = map.reader();
  CHECK(reader.get(key_x()) + reader.get(key_x()) + reader.get(key_y()) == 3);
  concurrently([&] { map.set(key_a(), 2); }, [&] { CHECK(reader.get(key_x()) + reader.get(key_y()) >= 1); });
  CHECK(map.store.size() == 2 && reader.get(key_a()) == 2);
}

SCENARIO("two writers that compare the shards evict one entry each", 2) {
  FewEntries map;
  concurrently([&] { map.set(key_b(), encoded(2)); }, [&] { map.set(key_y(), encoded(2)); });
  const Store::Stats stats = map.store.stats();
  CHECK(stats.size == 2 && stats.evictions == 2 && map.count_entries() == 2);
}

SCENARIO("the oldest entry may be removed after a writer has chosen its shard", 3) {
  FewEntries map;
  bool removed = false;
  concurrently([&] { map.set(key_y(), encoded(2)); }, [&] { removed = map.remove(key_a()); });
  CHECK(map.reader().get(key_x()) == 1 && map.reader().get(key_y()) == 2);
  CHECK(map.count_entries() == 2 && map.store.stats().evictions == (removed ? 0 : 1));
}

SCENARIO("a writer that compares the shards keeps the bound and its own entry, while the others are read",
         2) {
  FewEntries map;
  const auto reader = map.reader();
  const auto read_both = [&] { CHECK(reader.get(key_a()) <= 1 && reader.get(key_x()) <= 1); };
  read_both();
  concurrently([&] { map.set(key_b(), encoded(2)); }, read_both);
  CHECK(map.store.size() == 2 && reader.get(key_b()) == 2);
}

SCENARIO("an eviction and a removal do not both take one entry", 3) {
  Map map({.entries = 1});
  map.set(key_a(), encoded(1));
  bool removed = false;
  concurrently([&] { map.set(key_b(), 2); }, [&] { removed = map.remove(key_a()); });
  const Store::Stats stats = map.store.stats();
  CHECK(stats.size == 1 && stats.evictions == (removed ? 0 : 1) && stats.bytes == bytes_of(Item(2.0)));
}

SCENARIO("an eviction races a clear", 3) {
  Map map({.entries = 1});
  map.set(key_a(), 1, 10);
  concurrently([&] { map.set(key_b(), 2, 10); }, [&] { map.store.clear(); });
  CHECK(map.store.size() == map.count_entries() && map.reader().get(key_a()) == kAbsent);
}

SCENARIO("reads end while a writer is stopped in an eviction", 2) {
  Map map({.entries = 1});
  map.set(key_a(), encoded(1));
  const auto reader = map.reader();
  concurrently([&] { explorer::may_stop(), map.set(key_b(), 2); }, [&] { CHECK(reader.get(key_a()) <= 1); });
}

SCENARIO("a miss searches the ghosts while a clear frees them", 3) {
  Map map({.entries = 1});
  map.set(key_a(), 1), map.set(key_b(), 1);
  const auto reader = map.reader();
  concurrently([&] { map.store.clear(); }, [&] { CHECK(reader.get(key_a()) == kAbsent); });
}

SCENARIO("a miss counts its ghost while a writer of the shard is stopped", 2) {
  Map map({.entries = 1});
  map.set(key_a(), 1), map.set(key_b(), 1);
  const auto reader = map.reader();
  concurrently([&] { explorer::may_stop(), map.set(key_b(), 2); },
               [&] { CHECK(reader.get(key_a()) == kAbsent); });
}

SCENARIO("a miss searches a table of ghosts that a writer has just made", kUnbounded) {
  Ghosts ghosts;
  RetireList retired;
  concurrently([&] { ghosts.add(key_a().hash, EvictionQueue::kSmall, 1, retired); },
               [&] { ghosts.note_miss(key_a().hash); });
  ghosts.note_miss(key_a().hash);
  CHECK(ghosts.take_balance() == 1);
}

SCENARIO("two misses of one lost key count once, and erase no newer ghost", 3) {
  constexpr uint64_t kLost = 1U << 11U;
  constexpr uint64_t kNewer = 2U << 11U;
  Ghosts ghosts;
  RetireList retired;
  ghosts.add(kLost, EvictionQueue::kMain, 1, retired);
  const auto miss = [&] { ghosts.note_miss(kLost); };
  concurrently(miss, miss);
  CHECK(ghosts.take(kLost) && ghosts.take_balance() == -1);

  ghosts.add(kLost, EvictionQueue::kMain, 1, retired);
  concurrently(miss, [&] { ghosts.add(kNewer, EvictionQueue::kMain, 1, retired); });
  CHECK(ghosts.take(kLost) && ghosts.take(kNewer));
}
