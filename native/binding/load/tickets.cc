// What a loader and a waiter do with their tickets, in a map or a once cell. In each operation, the
// register Target holds the ticket's handle.
#include "tickets.h"

#include <algorithm>
#include <array>
#include <chrono>
#include <cmath>
#include <limits>

#include "binding/runtime/exports.h"

namespace cells {
namespace {

struct HeldTicket {
  LoadingCell& cell;
  LoadTicket& ticket;
  Load& load;
};

HeldTicket ticket_in(const Call& call) {
  const HandleTable::Entry& entry = call.holder();
  auto& cell = Call::as<LoadingCell>(entry);
  auto& ticket = *static_cast<LoadTicket*>(entry.hold_record.node_or_slot);
  return {cell, ticket, *ticket.load};
}

HeldTicket loader_ticket_in(const Call& call) {
  const HeldTicket held = ticket_in(call);
  if (!held.ticket.is_loader) fail_argument("Only its loader can end a load.");
  return held;
}

// Gives the ticket up. A ticket that has ended is ignored, because JavaScript also calls this after an error,
// when it cannot tell whether the failed call had released the ticket.
void load_release(Call& call) {
  if (!call.is_holder()) return;
  HandleTable::Entry& entry = call.holder();
  Call::as<LoadingCell>(entry).abandon(entry.hold_record);
  call.context.handles.end_hold(entry);
}

// Ends the load with the incoming value and the ttl in the register First, delivers the outcome, and
// releases the ticket.
// If the receive buffer is too small, the ticket stays, and JavaScript calls again.
void load_fill(Call& call) {
  const auto [cell, ticket, load] = loader_ticket_in(call);
  if (load.is_running()) {
    const double ttl = call.number(Register::kFirst);
    if (std::isnan(ttl)) fail_argument("A ttl is out of range.");
    Item result = call.incoming();
    if (!call.reserve_copy(result.value())) return;
    cell.fill(load, std::move(result), ttl);
  }
  if (!call.reserve_copy(load.outcome().value())) return;
  call.deliver_shared(load.outcome());
  call.result(load.state());
  // The register Second holds the cell's handle through which the load was started. The cell may have grown,
  // so V8 is told how much memory that handle now keeps alive.
  HandleTable::Entry* owner = call.context.handles.find(call.integer(Register::kSecond));
  if (owner != nullptr && owner->object.get() == &cell) call.set_external_size(*owner, cell.external_size());
  load_release(call);
}

// Ends the load with the incoming description of an error, and releases the ticket.
void load_fail(Call& call) {
  const auto [cell, ticket, load] = loader_ticket_in(call);
  if (load.is_running()) cell.fail(load, call.incoming());
  call.result(load.state());
  load_release(call);
}

// Ends a fetch's load as kTimedOut. The timer may fire after the ticket has ended, which is ignored.
void load_time_out(Call& call) {
  if (!call.is_holder()) return;
  const auto [cell, ticket, load] = ticket_in(call);
  cell.time_out(load);
}

// Takes a waiter's ticket for the target's load.
void load_join(Call& call) {
  const HeldTicket held = ticket_in(call);
  take_ticket(call, held.cell, [&] {
    return LoadAttempt{{}, {held.ticket.load, false, held.ticket.writes_seen}};
  });
}

void report_load(Call& call, const Load& load, LoadState state) {
  call.result(state);
  if (state == LoadState::kLoaded) call.deliver_shared(load.outcome());
  if (state == LoadState::kFailed) call.deliver_copy(load.outcome());
}

// The register First holds the token of the waiter to park while the load runs, or 0 to park nothing.
void load_poll(Call& call) {
  const auto [cell, ticket, load] = ticket_in(call);
  const uint64_t token = call.integer(Register::kFirst);
  call.context.waits.note_holder(token, load.request().thread);
  report_load(
      call, load,
      token == 0 ? cell.poll(ticket) : cell.poll_or_park(ticket, call.context.waits.waiter(token, cell)));
}

void load_block(Call& call) {
  const auto [cell, ticket, load] = ticket_in(call);
  call.context.waits.note_holder(call.integer(Register::kSecond), load.request().thread);
  report_load(call, load, cell.block_until(ticket, call.context.thread, call.deadline(Register::kFirst)));
}

void load_admits_waiters(Call& call) {
  const auto [cell, ticket, load] = ticket_in(call);
  call.result(cell.admits_waiters(ticket));
}

// Sets four registers:
//   Result  the loader's threadId, or -1 once the ticket's holder need wait no longer
//   Extra   the load's serial
//   First   the load's timeout, in milliseconds
//   Second  the milliseconds that are left of that timeout
void load_describe(Call& call) {
  using Milliseconds = std::chrono::duration<double, std::milli>;
  const auto [cell, ticket, load] = ticket_in(call);
  call.result_thread(cell.poll(ticket) == LoadState::kRunning ? load.request().thread : 0);
  call.set(Register::kExtra, load.serial());
  if (load.deadline() == Instant::max()) {
    call.set(Register::kFirst, std::numeric_limits<double>::infinity());
    call.set(Register::kSecond, std::numeric_limits<double>::infinity());
  } else {
    call.set(Register::kFirst, Milliseconds(load.request().timeout).count());
    call.set(Register::kSecond, std::max(Milliseconds(load.deadline() - sync::Clock::now()).count(), 0.0));
  }
}

constexpr std::array kOperations = {
    Operation{"loadRelease", run<load_release, Stack::kAny>},
    Operation{"loadFill", run<load_fill, Stack::kAny>},
    Operation{"loadFail", run<load_fail, Stack::kAny>},
    Operation{"loadTimeOut", run<load_time_out, Stack::kAny>},
    Operation{"loadJoin", run<load_join, Stack::kAny>},
    Operation{"loadPoll", run<load_poll>},
    Operation{"loadBlock", run<load_block>},
    Operation{"loadAdmitsWaiters", run<load_admits_waiters>},
    Operation{"loadDescribe", run<load_describe, Stack::kAny>},
};
const Exports kExports(kOperations);

}  // namespace
}  // namespace cells
