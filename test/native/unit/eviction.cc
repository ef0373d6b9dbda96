// Which entries a bounded map keeps. Keys have a fixed hash here, so each hit ratio is the same in every run.
// The ratios depend on the real thresholds, so the sanitizer builds of this file keep them too.
#undef ATOMIC_CELLS_TINY

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <list>
#include <unordered_map>
#include <vector>

#include "core/map/map_cell.h"
#include "fixtures.h"
#include "harness.h"

using namespace cells;

namespace {

// Keys from here on are never used by a pattern of delayed reads.
constexpr uint64_t kOtherKeys = uint64_t{1} << 40U;

Item value_of(size_t bytes) { return Item(Value::encoded(std::vector<std::byte>(bytes), {})); }

// A map with room for `capacity` entries: numbers under maxEntries, or values of a size under maxBytes.
struct Cache {
  explicit Cache(uint64_t room, size_t value_bytes = 0)
      : capacity(room),
        value(value_bytes == 0 ? Item(1.0) : value_of(value_bytes)),
        store(value_bytes == 0 ? Bounds{.entries = room}
                               : Bounds{.bytes = room * Entry::bytes_for(NumberKey(0), value)}) {}

  void set(uint64_t key) { set(key, value); }
  void set(uint64_t key, const Item& item) {
    Item copy = item.value() == nullptr ? Item(item.number()) : Item(Ref<Value>::share(item.value()));
    Write(store, NumberKey(key)).set(std::move(copy), kNever);
  }

  bool get(uint64_t key, uint32_t thread = 0) {
    const Store::Read read(store, store.slot(thread), NumberKey(key));
    read.count();
    return read.entry() != nullptr;
  }

  bool has(uint64_t key) { return Store::Read(store, store.slot(0), NumberKey(key)).entry() != nullptr; }

  // Writes and reads `count` new keys, and returns the first.
  uint64_t add_used(uint64_t count) {
    for (uint64_t key = unused; key < unused + count; ++key) set(key), get(key);
    return std::exchange(unused, unused + count);
  }

  // Misses and then writes `count` new keys.
  void scan(uint64_t count) {
    for (const uint64_t end = unused + count; unused < end; ++unused) get(unused), set(unused);
  }

  uint64_t count_present(uint64_t first, uint64_t count) {
    uint64_t present = 0;
    for (uint64_t key = first; key < first + count; ++key) present += has(key) ? 1 : 0;
    return present;
  }

  // Fills the cache with entries that are never used again. Then writes keys, and asks for one key in `every`
  // once, `delay` writes later. Returns the percentage found, once the queues have had time to adapt.
  template <class Ask>
  double delayed_hits(uint64_t delay, uint64_t every, Ask ask) {
    add_used(capacity);
    const uint64_t settled = (3 + 2 * every) * capacity;
    double hits = 0;
    double asked = 0;
    for (uint64_t key = 0; key < settled + 2 * capacity; ++key) {
      set(key);
      if (key < delay || (key - delay) % every != 0) continue;
      const bool hit = ask(key - delay);
      if (key >= settled) ++asked, hits += hit ? 1 : 0;
    }
    return 100 * hits / asked;
  }

  double delayed_hits(uint64_t delay, uint64_t every = 1) {
    return delayed_hits(delay, every, [&](uint64_t key) { return get(key); });
  }

  const uint64_t capacity;
  const Item value;
  Store store;
  uint64_t unused = kOtherKeys;
};

struct Lru {
  bool get(uint64_t key) {
    const auto found = index.find(key);
    if (found != index.end()) order.splice(order.end(), order, found->second);
    return found != index.end();
  }

  void set(uint64_t key) {
    index[key] = order.insert(order.end(), key);
    if (order.size() > capacity) index.erase(order.front()), order.pop_front();
  }

  uint64_t capacity;
  std::list<uint64_t> order = {};
  std::unordered_map<uint64_t, std::list<uint64_t>::iterator> index = {};
};

// The percentage of hits on Zipf keys, each written when it misses. With `drift`, the popular keys change.
template <class AnyCache>
double zipf_hits(AnyCache& cache, bool drift) {
  constexpr uint64_t kRequests = 40'000;
  std::mt19937_64 random(1);  // NOLINT(cert-msc32-c,cert-msc51-cpp): every cache must get the same requests
  double hits = 0;
  for (uint64_t step = 0; step < kRequests; ++step) {
    const auto rank = static_cast<uint64_t>(std::pow(5000, static_cast<double>(random() % 100'000) / 1e5));
    const uint64_t key = 2 * kOtherKeys + (drift ? step / 10 : 0) - rank;
    if (cache.get(key)) {
      ++hits;
    } else {
      cache.set(key);
    }
  }
  return 100 * hits / kRequests;
}

double lru_zipf_hits(uint64_t capacity, bool drift) {
  Lru lru{capacity};
  return zipf_hits(lru, drift);
}

}  // namespace

// Each read also refreshes an entry in an LRU cache, which so survives a delay of half its capacity.
TEST("a key that is read once, much later, is kept under maxEntries") {
  for (const uint64_t capacity : {10, 100, 256, 1000, 4096}) {
    for (const uint64_t percent : {20, 40, 80}) {
      CHECK(Cache(capacity).delayed_hits(capacity * percent / 100) >= 95);
    }
  }
}

TEST("a key that is read once, much later, is kept under maxBytes") {
  for (const auto& [capacity, bytes] : {std::pair{2000, 200}, {4000, 4000}, {800, 20'000}, {260, 250'000}}) {
    for (const uint64_t percent : {20, 40}) {
      CHECK(Cache(capacity, bytes).delayed_hits(capacity * percent / 100) >= 95);
    }
  }
}

// These maps have 16 or 32 shards, and from 1 to 16 entries for each.
TEST("late reads, hot keys and popular keys are kept though only a few values fit") {
  for (const auto& [capacity, bytes] : {std::pair{16, 4'000'000}, {64, 1'100'000}, {260, 250'000}}) {
    CHECK(Cache(capacity, bytes).delayed_hits(capacity * 40 / 100) >= 95);
    CHECK(Cache(capacity, bytes).delayed_hits(capacity * 72 / 100, 10) >= 95);

    Cache cache(capacity, bytes);
    const uint64_t count = cache.capacity / 4;
    const uint64_t hot = cache.add_used(count);
    cache.scan(10 * cache.capacity);
    CHECK(cache.count_present(hot, count) == count);
    CHECK(zipf_hits(cache, false) >= lru_zipf_hits(capacity, false) + 2);
  }
}

TEST("of a few large values that have all been read, the one that is read most stays") {
  for (uint64_t hot = 0; hot < 12; ++hot) {
    Cache cache(16, 4'000'000);
    // The last write moves all but the newest few to the main queue, and evicts the first.
    const uint64_t first = cache.add_used(17) + 1;
    for (uint64_t key = first; key < first + 16; ++key) CHECK(cache.get(key));
    for (int read = 0; read < 6; ++read) cache.get(first + hot);
    cache.set(0);
    CHECK(cache.has(first + hot));
  }
}

TEST("the newer half of a few large values stays, however many have been written") {
  Cache cache(40, 2'000'000);
  // An entry records only the low 15 bits of its tick.
  for (uint64_t key = 0; key < 40'000; ++key) {
    cache.set(key);
    if (key >= 20) CHECK(cache.has(key - 20));
  }
}

// An LRU cache survives a delay of 91 % of its capacity here.
TEST("late reads are kept though only one key in ten is read") {
  CHECK(Cache(1000).delayed_hits(720, 10) >= 95);
  CHECK(Cache(1000, 8000).delayed_hits(720, 10) >= 95);
}

TEST("a counter that is written again much later is kept, with no read at all") {
  Cache cache(1000);
  const auto increment = [&](uint64_t key) {
    const bool present = cache.has(key);
    return cache.set(key), present;
  };
  CHECK(cache.delayed_hits(400, 1, increment) >= 95);
}

TEST("entries that are never used again leave") {
  Cache cache(1000);
  cache.delayed_hits(200);
  CHECK(cache.count_present(kOtherKeys, 1000) == 0);
}

TEST("a large entry outlives the small writes that follow it") {
  Cache cache(8000, 2000);
  cache.add_used(10'000);
  for (const size_t bytes : {100'000, 250'000, 3'000'000}) {
    cache.set(bytes, value_of(bytes));
    cache.add_used(100);
    CHECK(cache.has(bytes));
    cache.add_used(2500);
  }
}

TEST("a scan leaves the hot keys, before and after the small queue has grown") {
  for (const size_t bytes : {0, 8000}) {
    for (const bool grown : {false, true}) {
      Cache cache(1000, bytes);
      if (grown) cache.delayed_hits(300);
      const uint64_t hot = cache.add_used(250);
      cache.scan(10'000);
      CHECK(cache.count_present(hot, 250) == 250);
    }
  }
}

TEST("a scan of large values leaves the hot keys") {
  Cache cache(8000, 2000);
  const uint64_t hot = cache.add_used(2000);
  const Item large = value_of(250'000);
  for (uint64_t key = 0; key < 500; ++key) cache.set(key, large);
  CHECK(cache.count_present(hot, 2000) >= 1900);
}

TEST("polling a lost key does not grow the small queue") {
  Cache cache(100);
  const uint64_t hot = cache.add_used(80);
  cache.set(0), cache.scan(25);
  for (int poll = 0; poll < 1000; ++poll) CHECK(!cache.get(0));
  cache.scan(500);
  CHECK(cache.count_present(hot, 80) == 80);
}

TEST("popular keys hit 2 points more often than under LRU") {
  for (const uint64_t capacity : {50, 500}) {
    for (const bool drift : {false, true}) {
      Cache cache(capacity);
      CHECK(zipf_hits(cache, drift) >= lru_zipf_hits(capacity, drift) + 2);
    }
  }
}

TEST("the main queue grows back when popular keys follow late reads") {
  Cache cache(500);
  cache.delayed_hits(400);
  CHECK(zipf_hits(cache, false) >= lru_zipf_hits(500, false) + 2);
}

TEST("reads miss while writes of changing sizes replace the table of ghosts") {
  Cache cache(400, 8);
  const Item large = value_of(4000);
  harness::on_threads(3, [&](unsigned thread) {
    for (uint64_t key = 0; key < harness::rounds(10'000); ++key) {
      if (thread != 1) {
        CHECK(!cache.get(kOtherKeys + key, thread));
      } else {
        cache.set(key, key % 1000 < 900 ? cache.value : large);
      }
    }
  });
  CHECK(cache.store.stats().evictions > 0 && cache.store.bytes() <= cache.store.bounds().bytes);
}
