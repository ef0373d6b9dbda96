// The native operations of AtomicOption and AtomicTake.
#include <array>

#include "binding/runtime/exports.h"
#include "core/hand-over/option_cell.h"

namespace cells {
namespace {

Ref<Value> incoming_option(Call& call) {
  Item item = call.incoming();
  call.set_external_size(call.entry(), item.external_size());
  return std::move(item).into_optional();
}

void option_store(Call& call) {
  auto& cell = call.target<OptionCell>();
  cell.store(incoming_option(call));
}

void option_try_store(Call& call) {
  auto& cell = call.target<OptionCell>();
  call.result(cell.try_store(incoming_option(call)));
}

void option_swap(Call& call) {
  auto& cell = call.target<OptionCell>();
  Ref<Value> previous;
  if (cell.swap_if(incoming_option(call), previous,
                   [&](const Value* held) { return call.reserve_copy(held); })) {
    call.deliver(Item(std::move(previous)));
  }
}

void option_is_empty(Call& call) { call.result(call.target<OptionCell>().is_empty()); }

void option_address(Call& call) { call.result(call.target<OptionCell>().address()); }

void option_from_raw(Call& call) {
  Ref<OptionCell> cell = make<OptionCell>(Kind::kAtomicOption, call.context.pointers, Ref<Value>());
  call.context.handles.reserve(1);
  if (!cell->adopt(call.integer(Register::kFirst))) fail_adoption();
  call.result(call.context.handles.add(std::move(cell)));
}

Ref<Object> make_option(Call& call, Kind kind) {
  return make<OptionCell>(kind, call.context.pointers, call.incoming().into_optional());
}

constexpr std::array kOperations = {
    Operation{"optionStore", run<option_store>},     Operation{"optionTryStore", run<option_try_store>},
    Operation{"optionSwap", run<option_swap>},       Operation{"optionIsEmpty", run<option_is_empty>},
    Operation{"optionAddress", run<option_address>}, Operation{"optionFromRaw", run<option_from_raw>},
};
const Exports kExports(kOperations);
const Factory kFactory(OptionCell::serves, make_option);

}  // namespace
}  // namespace cells
