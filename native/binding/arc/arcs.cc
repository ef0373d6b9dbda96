// The native operations of Arc and AtomicArc.
#include <array>

#include "binding/runtime/exports.h"
#include "core/arc/versioned_cell.h"
#include "core/base/immortal.h"

namespace cells {
namespace {

using Versioned = VersionedCell::Versioned;

uint64_t serial_of(const Value* value) noexcept { return value == nullptr ? 0 : value->serial(); }

// Returns an Arc handle for the value, or 0 for undefined. After a write, the caller must have reserved room
// in the handle table, so that a replaced value cannot be lost.
Handle add_arc(Call& call, const Versioned& versioned) {
  return versioned.value ? call.context.handles.add(Ref<Value>(versioned.value)) : 0;
}

// Sets the registers from which get() learns how to check that its cached copy is still current.
void report_version(Call& call, const VersionedCell::VersionStamp& stamp, const Value* value) noexcept {
  call.result(stamp.version);
  call.set(Register::kExtra, stamp.word_index());
  call.set(Register::kOutCount, stamp.count());
  call.set(Register::kOutSerial, serial_of(value));
}

// Drops this thread's decoded copy of a replaced value that is about to be freed. That saves a later sweep.
void forget_if_dying(Call& call, const Versioned& previous) noexcept {
  const Value* value = previous.value.get();
  const bool dying = value != nullptr && value->format() == Format::kEncoded && value->strong_count() == 1;
  if (!dying) return;
  call.context.snapshots.remove(value->serial());
  call.set(Register::kFreedSerial, value->serial());
}

Ref<Value> incoming(Call& call) {
  Item item = call.incoming_or_arc();
  call.set_external_size(call.entry(), item.external_size());
  return std::move(item).into_optional();
}

void arc_get(Call& call) {
  auto& cell = call.target<VersionedCell>();
  const uint64_t known = call.integer(Register::kFirst);
  const Ref<Versioned> versioned = cell.read();
  if (versioned->value && versioned->value->serial() == known) {
    call.set(Register::kOutForm, Form::kUnread);
  } else {
    call.deliver_shared(versioned->value.get());
  }
  report_version(call, *versioned, versioned->value.get());
}

void arc_version(Call& call) { call.result(call.target<VersionedCell>().read()->version); }

void arc_load(Call& call) { call.result(add_arc(call, *call.target<VersionedCell>().read())); }

void arc_store(Call& call) {
  auto& cell = call.target<VersionedCell>();
  forget_if_dying(call, *cell.write(incoming(call)));
}

void arc_swap(Call& call) {
  auto& cell = call.target<VersionedCell>();
  call.context.handles.reserve(1);
  call.result(add_arc(call, *cell.write(incoming(call))));
}

VersionedCell::Written write_if_expected(Call& call, VersionedCell& cell, Ref<Value> value) {
  const uint64_t expected = call.integer(Register::kFirst);
  return cell.write_if(std::move(value),
                       [expected](const Value* held) { return serial_of(held) == expected; });
}

void arc_compare_exchange(Call& call) {
  auto& cell = call.target<VersionedCell>();
  call.context.handles.reserve(1);
  const auto [done, previous, stamp] = write_if_expected(call, cell, incoming(call));
  call.result(add_arc(call, *previous));
  call.set(Register::kExtra, done);
}

void arc_replace(Call& call) {
  auto& cell = call.target<VersionedCell>();
  const Ref<Value> value = incoming(call);
  if (!call.reserve_copy(value.get())) return;
  const auto [done, previous, stamp] = write_if_expected(call, cell, value);
  if (!done) return call.result(0);
  forget_if_dying(call, *previous);
  call.deliver_shared(value.get());
  report_version(call, stamp, value.get());
}

void arc_poll(Call& call) {
  auto& cell = call.target<VersionedCell>();
  const uint64_t since = call.integer(Register::kSecond);
  call.result(cell.version_or_park(since, call.context.waits.waiter(call.integer(Register::kFirst), cell)));
}

void version_words(Call& call) {
  const uint64_t first = call.integer(Register::kFirst) / tuning::kSlotsPerChunk * tuning::kSlotsPerChunk;
  auto* words = immortal<VersionWords>().find(first);
  call.returned = call.view(words, tuning::kSlotsPerChunk * sizeof *words);
}

Ref<Object> make_arc(Call& call, Kind /*kind*/) { return call.incoming().into_value(); }

Ref<Object> make_versioned_cell(Call& call, Kind /*kind*/) {
  return make<VersionedCell>(immortal<VersionWords>(), call.incoming_or_arc().into_optional());
}

constexpr std::array kOperations = {
    Operation{"arcGet", run<arc_get>},
    Operation{"arcVersion", run<arc_version>},
    Operation{"arcLoad", run<arc_load>},
    Operation{"arcStore", run<arc_store>},
    Operation{"arcSwap", run<arc_swap>},
    Operation{"arcCompareExchange", run<arc_compare_exchange>},
    Operation{"arcReplace", run<arc_replace>},
    Operation{"arcPoll", run<arc_poll>},
    Operation{"versionWords", run<version_words, Stack::kAny>},
};
const Exports kExports(kOperations);
const Factory kArcFactory(Value::serves, make_arc);
const Factory kCellFactory(VersionedCell::serves, make_versioned_cell);

}  // namespace
}  // namespace cells
