#include "monitor.h"

#include <atomic>
#include <chrono>
#include <mutex>

#include "binding/runtime/failure.h"
#include "core/base/immortal.h"
#include "core/base/thread.h"
#include "core/waiting/fair_queue.h"

namespace cells {
namespace {

struct MonitorState final : Runnable {
  void run() noexcept override {
    for (;;) FairQueue::monitor_once();
  }

  std::mutex mutex;
  // Written under the mutex. It publishes nothing, so all access is relaxed.
  std::atomic<bool> running{false};
  Instant refused_until{};
};

}  // namespace

void start_monitor() {
  auto& state = immortal<MonitorState>();
  if (state.running.load(std::memory_order_relaxed)) return;
  const std::lock_guard lock(state.mutex);
  if (!state.running.load(std::memory_order_relaxed) && !start_thread(state)) {
    fail("ERR_CELL_LIMIT", "The system refused to start a thread, and async waits need one for the process.");
  }
  state.running.store(true, std::memory_order_relaxed);
}

void try_start_monitor() noexcept {
  auto& state = immortal<MonitorState>();
  if (state.running.load(std::memory_order_relaxed)) return;
  const std::lock_guard lock(state.mutex);
  const Instant now = sync::Clock::now();
  if (state.running.load(std::memory_order_relaxed) || now < state.refused_until) return;
  state.running.store(start_thread(state), std::memory_order_relaxed);
  state.refused_until = now + std::chrono::seconds(1);
}

}  // namespace cells
