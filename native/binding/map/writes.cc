// The operations that change an AtomicMap.
#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <optional>
#include <utility>

#include "binding/runtime/exports.h"
#include "binding/table/keys.h"
#include "core/map/prefix.h"
#include "operands.h"

namespace cells {
namespace {

// Gives `body` a Write of the staged key, and the call's ttl.
template <class Body>
void write_key(Call& call, Body body) {
  auto& map = call.target<MapCell>();
  const Time ttl = ttl_in(call, map);
  const Key key = staged_key(call);
  grow(map, [&] {
    Write write(map.store(), key);
    body(write, ttl);
  });
  call.set_external_size(call.entry(), map.external_size());
}

void map_set(Call& call) {
  Item item = entry_in(call);
  write_key(call, [&](Write& write, Time ttl) { write.set(std::move(item), ttl); });
}

void map_try_set(Call& call) {
  Item item = entry_in(call);
  write_key(call, [&](Write& write, Time ttl) {
    call.result(write.entry() == nullptr);
    if (write.entry() == nullptr) write.set(std::move(item), ttl);
  });
}

void map_add(Call& call) {
  const double delta = call.number(Register::kSecond);
  write_key(call, [&](Write& write, Time ttl) {
    const Entry* entry = write.entry();
    if (entry != nullptr && !entry->is_number()) {
      fail_argument("add() needs a number, but this key holds another kind of value. Use update() or set().");
    }
    const double sum = (entry == nullptr ? 0 : entry->number()) + delta;
    write.change(Item(sum), ttl);
    call.result(sum);
  });
}

void map_touch(Call& call) {
  const bool has_ttl = call.number(Register::kFirst) != 0;
  write_key(call, [&](Write& write, Time ttl) {
    call.result(write.renew(has_ttl ? std::optional(ttl) : std::nullopt));
  });
}

void map_delete(Call& call) {
  write_key(call, [&](Write& write, Time /*ttl*/) { call.result(write.remove()); });
}

void map_take(Call& call) {
  Item item;
  bool taken = false;
  write_key(call, [&](Write& write, Time /*ttl*/) {
    if (write.entry() != nullptr) item = write.entry()->item();
    taken = call.reserve_copy(item.value());
    if (taken) write.remove();
  });
  if (taken) call.deliver(item);
}

// Whether the entry is still what update() read. Numbers are compared by value, since its callback cannot
// tell equal ones apart. Encoded values are compared by serial, which no two of them share.
bool is_expected(const Entry* entry, Form form, double expected) noexcept {
  if (entry == nullptr) return form == Form::kUndefined;
  if (!entry->is_number())
    return form == Form::kEncoded && static_cast<double>(entry->value()->serial()) == expected;
  const double number = entry->number();
  return form == Form::kNumber && (std::bit_cast<uint64_t>(number) == std::bit_cast<uint64_t>(expected) ||
                                   (std::isnan(number) && std::isnan(expected)));
}

// The compare-and-swap behind update(). An incoming undefined removes the entry.
template <bool kRestartsTtl>
void map_replace(Call& call) {
  const Form form = call.choice(Register::kThird, Form::kEncoded);
  const double expected = call.number(Register::kSecond);
  const Item item = call.incoming();
  if (!call.reserve_copy(item.value())) return;
  bool done = false;
  write_key(call, [&](Write& write, Time ttl) {
    done = is_expected(write.entry(), form, expected);
    if (!done) return;
    if (item.format() == Format::kUndefined) {
      write.remove();
    } else if (kRestartsTtl) {
      done = write.set_unless_expired(item, ttl);
    } else {
      write.change(item, ttl);
    }
  });
  if (done) call.deliver(item);
  call.result(done);
}

// The staged key is the prefix.
void map_delete_prefix(Call& call) {
  auto& map = call.target<MapCell>();
  const Key prefix = staged_key(call);
  Store::ThreadSlot& slot = slot_of(call, call.entry(), map.store());
  call.result(remove_prefix(map.store(), slot, prefix));
  call.set_external_size(call.entry(), map.external_size());
}

void map_clear(Call& call) {
  auto& map = call.target<MapCell>();
  map.store().clear();
  call.set_external_size(call.entry(), map.external_size());
}

constexpr std::array kOperations = {
    Operation{"mapSet", run<map_set>},
    Operation{"mapTrySet", run<map_try_set>},
    Operation{"mapAdd", run<map_add>},
    Operation{"mapTouch", run<map_touch>},
    Operation{"mapDelete", run<map_delete>},
    Operation{"mapTake", run<map_take>},
    Operation{"mapReplace", run<map_replace<false>>},
    Operation{"mapReplaceAndRestartTtl", run<map_replace<true>>},
    Operation{"mapDeletePrefix", run<map_delete_prefix>},
    Operation{"mapClear", run<map_clear>},
};
const Exports kExports(kOperations);

}  // namespace
}  // namespace cells
