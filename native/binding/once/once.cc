// The operations of OnceCell and Lazy.
#include <array>

#include "binding/load/tickets.h"
#include "binding/runtime/exports.h"
#include "core/once/once_cell.h"

namespace cells {
namespace {

void once_get(Call& call) {
  Ref<Value> value = call.target<OnceCell>().get();
  call.result(static_cast<bool>(value));
  call.deliver_shared(Item(std::move(value)));
}

// Gives whether the cell is full in Result, and whether an initialiser is running in Extra.
void once_state(Call& call) {
  auto& cell = call.target<OnceCell>();
  call.result(cell.is_full());
  call.set(Register::kExtra, cell.holder() != 0);
}

void once_set(Call& call) {
  HandleTable::Entry& entry = call.entry();
  auto& cell = Call::as<OnceCell>(entry);
  call.result(cell.set(call.incoming().into_value()));
  call.set_external_size(entry, cell.external_size());
}

// Delivers the value, or gives a ticket. binding/load has the steps that follow.
void once_get_or_load(Call& call) {
  auto& cell = call.target<OnceCell>();
  call.deliver_shared(take_ticket(call, cell, [&] { return cell.get_or_load(call.context.thread); }));
}

void once_observe(Call& call) {
  auto& cell = call.target<OnceCell>();
  call.result(cell.observe_until(call.context.thread, call.deadline(Register::kFirst)));
}

// The register First holds the token of the waiter to park while the cell is empty, or 0 to park nothing.
void once_poll(Call& call) {
  auto& cell = call.target<OnceCell>();
  const uint64_t token = call.integer(Register::kFirst);
  call.result(token == 0 ? cell.is_full() : cell.observe_or_park(call.context.waits.waiter(token, cell)));
}

Ref<Value> incoming_or_none(const Call& call) {
  return call.has_incoming() ? call.incoming().into_value() : Ref<Value>();
}

void once_overwrite(Call& call) {
  HandleTable::Entry& entry = call.sole_owner();
  auto& cell = Call::as<OnceCell>(entry);
  cell.reset(incoming_or_none(call));
  call.set_external_size(entry, cell.external_size());
}

Ref<Object> make_once(Call& call, Kind kind) {
  Ref<OnceCell> cell = make<OnceCell>(kind);
  cell->reset(incoming_or_none(call));
  return cell;
}

constexpr std::array kOperations = {
    Operation{"onceOverwrite", run<once_overwrite>},
    Operation{"onceGet", run<once_get>},
    Operation{"onceState", run<once_state>},
    Operation{"onceSet", run<once_set>},
    Operation{"onceGetOrLoad", run<once_get_or_load>},
    Operation{"onceObserve", run<once_observe>},
    Operation{"oncePoll", run<once_poll>},
};
const Exports kExports(kOperations);
const Factory kFactory(OnceCell::serves, make_once);

}  // namespace
}  // namespace cells
