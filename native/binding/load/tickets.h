// How a load's tickets reach JavaScript. Each is an entry of its own in the thread's handle table, so the
// thread's end releases it, and it outlives the handle through which it was taken.
#pragma once

#include <cstdint>
#include <memory>
#include <utility>

#include "binding/runtime/call.h"
#include "core/load/loading_cell.h"

namespace cells {

// A caller's part in a load. kNone means that the value is present, so there is no load.
// @shared
enum class LoadRole : uint8_t { kNone, kLoader, kWaiter };

// Runs `attempt`, which gives a LoadAttempt, and writes the caller's role and ticket to the registers Result
// and Extra. It allocates first, so that a load which has started always reaches the handle table.
template <class Attempt>
Item take_ticket(Call& call, LoadingCell& cell, Attempt attempt) {
  call.context.handles.reserve(1);
  auto ticket = std::make_unique<LoadTicket>();
  LoadAttempt found = attempt();
  *ticket = std::move(found.ticket);
  call.result(!ticket->load ? LoadRole::kNone : ticket->is_loader ? LoadRole::kLoader : LoadRole::kWaiter);
  call.set(Register::kExtra, ticket->load ? call.context.handles.add_hold(cell, ticket.release()) : 0);
  return std::move(found.value);
}

}  // namespace cells
