// Making an AtomicMap, and reading it.
#include <array>
#include <cmath>
#include <vector>

#include "binding/runtime/exports.h"
#include "binding/table/keys.h"
#include "core/base/background.h"
#include "core/base/immortal.h"
#include "operands.h"

namespace cells {
namespace {

Store::Read look_up(Call& call) {
  HandleTable::Entry& entry = call.entry();
  Store& store = Call::as<MapCell>(entry).store();
  return {store, slot_of(call, entry, store), staged_key(call)};
}

// Flattened, so that the Read stays in the processor's registers.
[[gnu::flatten]] void map_get(Call& call) {
  const Store::Read read = look_up(call);
  read.count();
  deliver_found(call, read.entry());
}

// As map_get, and Result says whether a refresh may be due. First holds refreshAfter.
[[gnu::flatten]] void map_get_and_check_age(Call& call) {
  const Store::Read read = look_up(call);
  read.count();
  call.result(read.entry() != nullptr && read.may_need_refresh(call.number(Register::kFirst)));
  deliver_found(call, read.entry());
}

void map_peek(Call& call) {
  const Store::Read read = look_up(call);
  deliver_found(call, read.entry());
}

void map_copy(Call& call) {
  const Store::Read read = look_up(call);
  call.deliver_copy(read.entry() == nullptr ? Item() : read.entry()->item());
}

void map_time_left(Call& call) {
  const Store::Read read = look_up(call);
  call.result(read.entry() == nullptr ? 0 : read.time_left());
}

void map_keys(Call& call) {
  HandleTable::Entry& entry = call.entry();
  Store& store = Call::as<MapCell>(entry).store();
  std::vector<napi_value> keys;
  const uint64_t next = store.visit_live_keys(slot_of(call, entry, store), call.integer(Register::kFirst),
                                              [&](const Key& key) { keys.push_back(key_value(call, key)); });
  call.returned = call.array(keys);
  call.result(next == Store::kEnd ? 0 : next);
}

void map_size(Call& call) {
  auto& map = call.target<MapCell>();
  call.result(map.store().size());
}

void map_stats(Call& call) {
  const Store::Stats stats = call.target<MapCell>().store().stats();
  call.returned = call.numbers(std::array{stats.size, stats.bytes, stats.hits, stats.misses, stats.evictions,
                                          stats.expirations, stats.loads, stats.load_failures});
}

double as_double(uint64_t bound) noexcept { return bound == kNoBound ? kNever : static_cast<double>(bound); }

void map_options(Call& call) {
  auto& map = call.target<MapCell>();
  const Bounds& bounds = map.store().bounds();
  call.returned = call.numbers(std::array{as_double(bounds.entries), as_double(bounds.bytes), map.ttl()});
}

void map_advance_clock(Call& call) {
  call.target<MapCell>().store().advance_clock(static_cast<Time>(call.integer(Register::kFirst)));
}

uint64_t bound_in(const Call& call, Register from) {
  const uint64_t bound = call.integer(from);
  return bound == 0 ? kNoBound : bound;
}

// The bounds come in Second and Third, where 0 is none, and the ttl as the value.
Ref<Object> make_map(Call& call, Kind /*kind*/) {
  const Time ttl = call.incoming().number();
  return make<MapCell>(Bounds{bound_in(call, Register::kSecond), bound_in(call, Register::kThird)},
                       ttl > 0 ? ttl : kNever, &immortal<Background>(), &immortal<LocalCopyMemory>());
}

constexpr std::array kOperations = {
    Operation{"mapGet", run<map_get>},
    Operation{"mapGetAndCheckAge", run<map_get_and_check_age>},
    Operation{"mapPeek", run<map_peek>},
    Operation{"mapCopy", run<map_copy>},
    Operation{"mapTimeLeft", run<map_time_left>},
    Operation{"mapKeys", run<map_keys>},
    Operation{"mapSize", run<map_size>},
    Operation{"mapStats", run<map_stats>},
    Operation{"mapOptions", run<map_options>},
    Operation{"mapAdvanceClock", run<map_advance_clock>},
};
const Exports kExports(kOperations);
const Factory kFactory(MapCell::serves, make_map);

}  // namespace
}  // namespace cells
