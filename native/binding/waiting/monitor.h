// The thread that fires timers, and passes on the wake-ups of stalled event loops. See
// core/waiting/fair_queue.h.
#pragma once

namespace cells {

// Starts the process's one monitor, unless it is running. It sleeps while no wake-up is unanswered and no
// timer is due, runs no JavaScript, and does not keep the process alive.
void start_monitor();

// As start_monitor(), for a caller that can do without. After a refusal, it does not ask again for a second.
void try_start_monitor() noexcept;

}  // namespace cells
