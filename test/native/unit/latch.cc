// Latch.
#include "core/base/latch.h"

#include <atomic>
#include <chrono>
#include <cstdint>
#include <fstream>
#include <string>
#include <thread>

#include "harness.h"

using namespace cells;

TEST("a latch excludes sixteen threads, also when some holds are long") {
  Latch latch;
  uint64_t count = 0;
  harness::on_threads(16, [&](unsigned /*thread*/) {
    for (size_t step = 0; step < harness::rounds(2000); ++step) {
      const LatchGuard guard(latch);
      const uint64_t seen = count;
      if (seen % 1000 == 0) std::this_thread::sleep_for(std::chrono::microseconds(200));
      count = seen + 1;
    }
  });
  CHECK(count == 16 * harness::rounds(2000));
}

#ifdef __linux__
TEST("a thread that waits long for a latch sleeps") {
  // The kernel counts a sleep as a voluntary switch, and a yield as an involuntary one.
  const auto sleeps_of = [](long thread) {
    std::ifstream status("/proc/self/task/" + std::to_string(thread) + "/status");
    long count = 0;
    for (std::string word; status >> word;) {
      if (word == "voluntary_ctxt_switches:") status >> count;
    }
    return count;
  };
  Latch latch;
  std::atomic<long> waiter_id = 0;
  latch.lock();
  std::thread waiter([&] {
    waiter_id = syscall(SYS_gettid);
    const LatchGuard guard(latch);
  });
  // If the waiter never sleeps, the test hangs, and so fails.
  while (waiter_id == 0 || sleeps_of(waiter_id) < 20)
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  latch.unlock();
  waiter.join();
}
#endif
