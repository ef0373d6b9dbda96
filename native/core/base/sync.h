// The threading primitives that the core uses. The core synchronises through these names alone,
// so a test can run the real code under its own scheduler by defining ATOMIC_CELLS_SYNC_HEADER.
#pragma once

#ifdef ATOMIC_CELLS_SYNC_HEADER
#include ATOMIC_CELLS_SYNC_HEADER
#else

#include <atomic>
#include <chrono>
#include <thread>

// Mutex, Condition and Clock.
#include "core/base/condition.h"

namespace cells::sync {

template <class T>
using Atomic = std::atomic<T>;

// Offers the processor to other threads, such as the thread that the caller is waiting for.
inline void yield() noexcept { std::this_thread::yield(); }

// For a loop that waits for another thread, which will not wake the caller.
inline void sleep_for(std::chrono::microseconds span) noexcept { std::this_thread::sleep_for(span); }

// Tells the processor that the caller is in a spin loop.
inline void pause() noexcept {
#if defined(__GNUC__) && defined(__x86_64__)
  __builtin_ia32_pause();
#elif defined(__GNUC__) && defined(__aarch64__)
  __asm__ __volatile__("isb");
#else
  std::atomic_signal_fence(std::memory_order_seq_cst);
#endif
}

}  // namespace cells::sync

#endif
