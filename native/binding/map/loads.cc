// Starting or joining the load of a key of an AtomicMap. binding/load has the steps that follow.
#include <array>
#include <chrono>

#include "binding/load/tickets.h"
#include "binding/runtime/exports.h"
#include "binding/table/keys.h"
#include "operands.h"

namespace cells {
namespace {

// The register First holds the loadTimeout of a fetch, or 0 for a getOrInit.
LoadRequest load_request_in(const Call& call) {
  // About 30 years. A longer timeout is as good as none, and could overflow the clock.
  constexpr double kLongestTimeout = 1e12;
  const double timeout = call.number(Register::kFirst);
  if (!(timeout >= 0)) fail_argument("A time is out of range.");
  LoadRequest request{call.context.thread, timeout == 0 ? LoadRules::kInit : LoadRules::kFetch};
  if (timeout != 0 && timeout <= kLongestTimeout) {
    request.timeout =
        std::chrono::ceil<sync::Clock::duration>(std::chrono::duration<double, std::milli>(timeout));
  }
  return request;
}

// Delivers the key's value, or gives a ticket.
void map_get_or_load(Call& call) {
  auto& map = call.target<MapCell>();
  const LoadRequest request = load_request_in(call);
  const Key key = staged_key(call);
  const Item value = take_ticket(call, map, [&] { return map.get_or_load(key, request); });
  call.deliver_shared(value);
}

// If a refresh is due, gives the loader's ticket and delivers the value that is being refreshed.
// The register Second holds refreshAfter.
void map_start_refresh(Call& call) {
  auto& map = call.target<MapCell>();
  const LoadRequest request = load_request_in(call);
  const Time refresh_after = call.number(Register::kSecond);
  const Key key = staged_key(call);
  // No load may start unless its ticket and the value can both be delivered.
  const auto can_deliver = [&](const Item& item) {
    call.context.handles.reserve(1 + (item.value() == nullptr ? 0 : item.value()->links().size()));
    return call.reserve_copy(item.value());
  };
  const Item current =
      take_ticket(call, map, [&] { return map.start_refresh(key, refresh_after, request, can_deliver); });
  if (current.format() != Format::kUndefined) call.deliver_shared(current);
}

constexpr std::array kOperations = {
    Operation{"mapGetOrLoad", run<map_get_or_load>},
    Operation{"mapStartRefresh", run<map_start_refresh>},
};
const Exports kExports(kOperations);

}  // namespace
}  // namespace cells
