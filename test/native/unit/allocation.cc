// Failed allocations. This program replaces operator new, which is why it stands alone.
#define ATOMIC_CELLS_SYSTEM_ALLOCATOR

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <memory>
#include <new>
#include <utility>
#include <vector>

#include "core/arc/versioned_cell.h"
#include "core/base/slot_pool.h"
#include "core/channel/channel_cell.h"
#include "core/hand-over/option_cell.h"
#include "core/keyed-mutex/keyed_lock_cell.h"
#include "core/locks/lock_cell.h"
#include "core/map/map_cell.h"
#include "fixtures.h"
#include "harness.h"

using namespace cells;

namespace {

constexpr int kNoFailure = -1;
int allocations_left = kNoFailure;
int live_blocks = 0;

void* allocate(size_t size, size_t alignment) {
  if (allocations_left == 0) throw std::bad_alloc();
  if (allocations_left > 0) --allocations_left;
  ++live_blocks;
  return std::aligned_alloc(alignment, (size / alignment + 1) * alignment);
}

void deallocate(void* block) {
  if (block != nullptr) --live_blocks;
  std::free(block);
}

template <class Action>
bool runs_out(Action action) {
  try {
    action();
    return false;
  } catch (const std::bad_alloc&) {
    return true;
  }
}

// Fails the action's first allocation, then its second, and so on until it succeeds. Each failure must
// leave `intact()` true and nothing allocated. Returns the number of failures.
template <class Action, class Intact>
int fail_each_allocation(Action action, Intact intact) {
  for (int allowed = 0;; ++allowed) {
    const auto before = std::pair(live_blocks, counters::total(counters::kBytes));
    allocations_left = allowed;
    const bool failed = runs_out(action);
    allocations_left = kNoFailure;
    if (!failed) return allowed;
    CHECK(intact() && before == std::pair(live_blocks, counters::total(counters::kBytes)));
  }
}

// The same for a table, which may keep room that it made before the failure.
template <class Action, class Intact>
int fail_each_in_table(Action action, Intact intact) {
  for (int allowed = 0;; ++allowed) {
    const uint64_t before = counters::total(counters::kBytes);
    allocations_left = allowed;
    const bool failed = runs_out(action);
    allocations_left = kNoFailure;
    if (!failed) return allowed;
    CHECK(intact() && before == counters::total(counters::kBytes));
  }
}

// Its keys are all in one shard, so that a few hundred split a segment.
struct CrowdedKey : NumberKey {
  explicit CrowdedKey(uint64_t given) : NumberKey(given) { hash -= shard_of(hash); }
};

constexpr uint64_t kCrowd = 700;
constexpr Time kHour = 3'600'000;

bool holds(Store& store, uint64_t key, const Value* value) {
  const Store::Read read(store, store.slot(0), CrowdedKey(key));
  return value == nullptr ? read.entry() == nullptr
                          : read.entry() != nullptr && read.entry()->value() == value;
}

}  // namespace

void* operator new(size_t size) { return allocate(size, alignof(std::max_align_t)); }
void* operator new(size_t size, std::align_val_t to) { return allocate(size, static_cast<size_t>(to)); }
void operator delete(void* block) noexcept { deallocate(block); }
void operator delete(void* block, size_t /*size*/) noexcept { deallocate(block); }
void operator delete(void* block, std::align_val_t /*to*/) noexcept { deallocate(block); }
void operator delete(void* block, size_t /*size*/, std::align_val_t /*to*/) noexcept { deallocate(block); }

TEST("a value that cannot be made leaves its links with the caller") {
  Ref<Object> link = Value::number(1);
  const auto create = [&] { Value::encoded({}, {&link, 1}); };
  CHECK(fail_each_allocation(create, [&] { return link && link->strong_count() == 1; }) == 1 && !link);
}

TEST("a versioned cell that cannot be made keeps nothing") {
  const auto words = std::make_unique<VersionWords>();
  const Ref<Value> value = Value::number(1);
  const auto create = [&] { CHECK(make<VersionedCell>(*words, value)->peek().number() == 1); };
  CHECK(fail_each_allocation(create, [&] { return value->strong_count() == 1; }) == 3);
}

TEST("a write that cannot allocate leaves the value, the version and the word") {
  const auto words = std::make_unique<VersionWords>();
  VersionedCell cell(*words, Value::number(1));
  const auto intact = [&] {
    return cell.peek().number() == 1 && cell.read()->version == 0 && (*words)[cell.read()->word_index()] == 0;
  };
  CHECK(fail_each_allocation([&] { cell.write(Value::number(2)); }, intact) == 2 &&
        cell.peek().number() == 2);
}

TEST("an option whose address cannot be made keeps its value") {
  const auto table = std::make_unique<PointerTable>();
  OptionCell cell(Kind::kAtomicOption, *table, Value::number(1));
  CHECK(fail_each_allocation([&] { cell.address(); }, [&] { return cell.peek().number() == 1; }) == 1);
  CHECK(table->read(cell.address())->as_number() == 1);
}

TEST("an owner that cannot be made keeps nothing") {
  const auto table = std::make_unique<PointerTable>();
  const Ref<Value> value = Value::number(1);
  CHECK(fail_each_allocation([&] { make<Owned>(*table, value); },
                             [&] { return value->strong_count() == 1; }) == 2);
}

TEST("a thread that cannot register leaves the collector working") {
  const auto table = std::make_unique<PointerTable>();
  table->retire(table->insert({}));
  const Ref<Value> value = Value::number(1);
  const auto frees = [&] {
    table->retire(table->insert(value));
    return value->strong_count() == 1;
  };
  CHECK(fail_each_allocation([&] { Collector::Participant(table->collector()).pin(); }, frees) == 1);
}

TEST("locking, unlocking, retiring and freeing need no memory") {
  const auto table = std::make_unique<PointerTable>();
  Collector::Participant self(table->collector());
  Ref<LockCell> cell = make<LockCell>(Kind::kMutex, Item(encoded(1, make<Owned>(*table, Value::number(1)))));
  const auto use = [&] {
    self.pin();
    CHECK(Lock::won(cell->lock().try_lock(1)));
    BlockingWaiter waiter(2);
    CHECK(!Lock::won(cell->lock().wait(waiter, Instant())));
    cell->cancel(waiter);
    cell->write(Item(2.0));
    cell->abandon({});
    cell = {};
    self.unpin();
  };
  CHECK(fail_each_allocation(use, [] { return false; }) == 0 && harness::counters_are_zero());
}

TEST("a full pool refuses, and serves again once a slot is released") {
  const auto pool = std::make_unique<SlotPool<int, 1>>();
  for (size_t slot = 0; slot < tuning::kMaxChunks; ++slot) CHECK(pool->acquire() == slot);
  CHECK(runs_out([&] { pool->acquire(); }));
  pool->release(3);
  CHECK(pool->acquire() == 3 && runs_out([&] { pool->acquire(); }));
}

TEST("a write that cannot allocate leaves a map as it was, at every size") {
  const int blocks = live_blocks;
  {
    Store store({.entries = kCrowd});
    store.slot(0);
    const Item first(encoded(1));
    const Item second(encoded(2));
    int most = 0;
    for (uint64_t key = 0; key < kCrowd; ++key) {
      const auto set = [&](const Item& item, const Value* old) {
        const uint64_t bytes = store.bytes();
        return fail_each_in_table([&] { Write(store, CrowdedKey(key)).set(item, kHour); },
                                  [&] {
                                    return holds(store, key, old) && store.bytes() == bytes &&
                                           store.size() == key + (old != nullptr ? 1 : 0);
                                  });
      };
      most = std::max(most, set(first, nullptr));
      CHECK(set(second, first.value()) >= 1 && first.value()->strong_count() == 1);
    }
    CHECK(most >= 3);  // An entry and two segments: a split was among them.
    for (uint64_t key = 0; key < kCrowd; ++key) CHECK(holds(store, key, second.value()));
  }
  CHECK(live_blocks == blocks);
}

TEST("a touch that cannot allocate leaves the deadline") {
  Store store({});
  const NumberKey key(1);
  Write(store, key).set(Item(1.0), kNever);
  Store::ThreadSlot& slot = store.slot(0);
  CHECK(fail_each_allocation([&] { Write(store, key).renew(kHour); },
                             [&] { return Store::Read(store, slot, key).time_left() == kNever; }) == 1);
  CHECK(Store::Read(store, slot, key).time_left() <= kHour);
}

TEST("reading, removing, expiring and clearing need no memory") {
  Store store({});
  store.slot(0);
  const Item item(encoded(1));
  for (uint64_t key = 0; key < kCrowd; ++key)
    Write(store, CrowdedKey(key)).set(item, key == 0 ? 9 * kHour : kHour);
  const auto use = [&] {
    for (uint64_t key = kCrowd - 1; key >= kCrowd / 4; --key) CHECK(Write(store, CrowdedKey(key)).remove());
    CHECK(store.size() == kCrowd / 4 && holds(store, 1, item.value()));
    store.advance_clock(kHour);
    CHECK(store.size() == 1 && holds(store, 0, item.value()));
    store.clear();
  };
  CHECK(fail_each_in_table(use, [] { return false; }) == 0 && item.value()->strong_count() == 1);
}

TEST("a write that gets its entry evicts with no more memory") {
  Store store({.entries = 1});
  Write(store, CrowdedKey(1)).set(Item(1.0), kNever);
  fail_each_in_table([&] { Write(store, CrowdedKey(2)).set(Item(2.0), kNever); },
                     [&] { return store.stats().evictions == 0 && store.size() == 1; });
  CHECK(store.stats().evictions == 1 && store.size() == 1);
}

TEST(
    "a load that cannot start leaves nothing, one that cannot be stored runs on, and failing needs no "
    "memory") {
  MapCell map({}, kNever);
  const NumberKey key(1);
  const auto loads = [&] { return Write(map.store(), key).loads().size(); };
  const LoadRequest fetch{1, LoadRules::kFetch};
  LoadTicket ticket;
  CHECK(fail_each_in_table([&] { ticket = map.get_or_load(key, fetch).ticket; },
                           [&] { return loads() == 0; }) >= 3);
  CHECK(fail_each_in_table([&] { map.fill(*ticket.load, Item(1.0), kHour); },
                           [&] { return ticket.load->is_running() && loads() == 1; }) >= 3);
  CHECK(map.store().size() == 1 && loads() == 0);
  ticket = map.start_refresh(key, 0, fetch, [](const Item& /*current*/) { return true; }).ticket;
  CHECK(fail_each_in_table([&] { map.fail(*ticket.load, {}); }, [] { return false; }) == 0);
  CHECK(ticket.load->state() == LoadState::kFailed && map.store().size() == 1);
}

TEST("a key that cannot be locked leaves nothing, and letting go needs no memory") {
  KeyedLockCell cell;
  std::vector<KeyLock*> held(kCrowd);
  for (uint64_t key = 0; key < kCrowd; ++key) {
    CHECK(fail_each_in_table([&] { held[key] = cell.try_lock(CrowdedKey(key), 1).held; },
                             [&] { return cell.size() == key && !cell.is_locked(CrowdedKey(key)); }) >= 1);
  }
  const auto let_go = [&] {
    cell.abandon({held[0]});
    for (uint64_t key = 1; key < kCrowd; ++key) cell.unlock(*held[key], 1);
  };
  CHECK(fail_each_in_table(let_go, [] { return false; }) == 0 && cell.size() == 1);
}

TEST("a job that cannot be recorded stays queued, and putting it back or aside needs no memory") {
  // The first failure delays the job, and the second sets it aside and drops it.
  ChannelCell channel({.capacity = 1, .max_attempts = 2, .max_failed = 0, .backoff = {1000, 1000}});
  auto message = std::make_unique<Message>(Item(encoded(1)));
  CHECK(channel.send(message, {}) == ChannelOutcome::kDone);
  for (const uint64_t size_afterwards : {1, 0}) {
    ChannelCell::Received received;
    const auto record = [&](const Message& /*first*/) {
      received.delivery = std::make_unique<Delivery>(DeliveryKind::kJob, 1);
      return true;
    };
    CHECK(fail_each_allocation([&] { channel.receive(received, {}, record); },
                               [&] { return channel.state().size == 1; }) == 1);
    const auto end_thread = [&] { channel.abandon({received.delivery.release()}); };
    CHECK(fail_each_allocation(end_thread, [] { return false; }) == 0);
    CHECK(channel.stats().delayed == size_afterwards);
    channel.advance_clock(2000);
  }
  CHECK(channel.is_warning_due());
}
