// A caller's side of the load protocol, as lib/cells/load drives it. The model checker uses it too.
#pragma once

#include <memory>
#include <utility>

#include "core/load/loading_cell.h"

// How a call ended. If the state is kRunning, it is the loader, or else it timed out.
struct Answer {
  cells::LoadState state;
  cells::Item value;
  cells::LoadTicket ticket;
};

// Repeats `attempt` until it finds the value, makes the caller the loader, or joins a load that has an
// outcome. `wait` takes a waiter's ticket and gives the load's state.
template <class Attempt, class Wait>
Answer seek(Attempt attempt, Wait wait) {
  using cells::LoadState;
  for (;;) {
    cells::LoadAttempt found = attempt();
    if (found.is_present()) return {LoadState::kLoaded, std::move(found.value), {}};
    if (found.ticket.is_loader) return {LoadState::kRunning, {}, std::move(found.ticket)};
    const LoadState state = wait(found.ticket);
    if (state == LoadState::kRunning) return {state, {}, {}};
    if (state != LoadState::kRetry) return {state, found.ticket.load->outcome(), {}};
  }
}

template <class Attempt>
Answer seek_blocking(cells::LoadingCell& cell, cells::ThreadId thread, cells::Instant deadline,
                     Attempt attempt) {
  return seek(attempt,
              [&](const cells::LoadTicket& ticket) { return cell.block_until(ticket, thread, deadline); });
}

// As an event loop, whose one waiter moves from load to load, and whose timer ends at each load's deadline.
template <class Loop, class Attempt>
Answer seek_async(cells::LoadingCell& cell, cells::ThreadId thread, Attempt attempt) {
  Loop waiter(thread);
  Answer answer = seek(attempt, [&](const cells::LoadTicket& ticket) {
    for (;;) {
      const cells::LoadState state = cell.poll_or_park(ticket, waiter);
      if (state != cells::LoadState::kRunning) return state;
      waiter.await_message(ticket.load->deadline());
    }
  });
  cell.cancel(waiter);
  return answer;
}

// What the handle table does with a ticket when its thread ends.
inline void end_thread(cells::LoadingCell& cell, cells::LoadTicket ticket) {
  cell.abandon({std::make_unique<cells::LoadTicket>(std::move(ticket)).release()});
}
