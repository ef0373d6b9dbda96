// Stands in for core/sync.h, and hands every operation to the explorer.
#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <mutex>
#include <type_traits>

#include "explorer.h"

namespace cells::sync {

template <class T>
class Atomic {
  using Order = std::memory_order;
  using Site = explorer::Site;
  using Update = explorer::Update;
  static constexpr Order kDefault = std::memory_order_seq_cst;

 public:
  Atomic() noexcept : Atomic(T{}) {}
  explicit Atomic(T value) noexcept : location_(explorer::create(this, bits(value))) {}
  Atomic(const Atomic&) = delete;
  Atomic& operator=(const Atomic&) = delete;

  [[nodiscard]] T load(Order order = kDefault, Site site = explorer::here()) const noexcept {
    return from(explorer::load(location_, order, site));
  }
  void store(T value, Order order = kDefault, Site site = explorer::here()) noexcept {
    explorer::store(location_, bits(value), order, site);
  }
  T exchange(T value, Order order = kDefault, Site site = explorer::here()) noexcept {
    return from(explorer::update(location_, Update::kExchange, bits(value), order, site));
  }
  T fetch_add(uint64_t value, Order order = kDefault, Site site = explorer::here()) noexcept {
    return arithmetic(Update::kAdd, value, order, site);
  }
  T fetch_sub(uint64_t value, Order order = kDefault, Site site = explorer::here()) noexcept {
    return arithmetic(Update::kAdd, 0 - value, order, site);
  }
  T fetch_and(uint64_t value, Order order = kDefault, Site site = explorer::here()) noexcept {
    return arithmetic(Update::kAnd, value, order, site);
  }
  T fetch_or(uint64_t value, Order order = kDefault, Site site = explorer::here()) noexcept {
    return arithmetic(Update::kOr, value, order, site);
  }

  bool compare_exchange_strong(T& expected, T desired, Order order = kDefault,
                               Site site = explorer::here()) noexcept {
    return compare_exchange(expected, desired, false, order, on_failure(order), site);
  }
  bool compare_exchange_weak(T& expected, T desired, Order order = kDefault,
                             Site site = explorer::here()) noexcept {
    return compare_exchange(expected, desired, true, order, on_failure(order), site);
  }
  bool compare_exchange_strong(T& expected, T desired, Order success, Order failure,
                               Site site = explorer::here()) noexcept {
    return compare_exchange(expected, desired, false, success, failure, site);
  }
  bool compare_exchange_weak(T& expected, T desired, Order success, Order failure,
                             Site site = explorer::here()) noexcept {
    return compare_exchange(expected, desired, true, success, failure, site);
  }

 private:
  static uint64_t bits(T value) noexcept {
    if constexpr (std::is_pointer_v<T>) {
      return reinterpret_cast<uintptr_t>(value);
    } else {
      return value;
    }
  }
  static T from(uint64_t bits) noexcept {
    if constexpr (std::is_pointer_v<T>) {
      return reinterpret_cast<T>(bits);
    } else {
      return static_cast<T>(bits);
    }
  }

  static Order on_failure(Order order) noexcept {
    if (order == std::memory_order_acq_rel) return std::memory_order_acquire;
    return order == std::memory_order_release ? std::memory_order_relaxed : order;
  }

  T arithmetic(Update how, uint64_t operand, Order order, Site site) noexcept {
    static_assert(std::is_same_v<T, uint64_t>, "the explorer computes in 64 bits");
    return explorer::update(location_, how, operand, order, site);
  }

  bool compare_exchange(T& expected, T desired, bool weak, Order success, Order failure, Site site) noexcept {
    uint64_t seen = bits(expected);
    if (explorer::compare_exchange(location_, seen, bits(desired), weak, success, failure, site)) return true;
    expected = from(seen);
    return false;
  }

  explorer::Location* location_;
};

struct Clock {
  using duration = std::chrono::nanoseconds;
  using time_point = std::chrono::time_point<Clock, duration>;
  static time_point now() noexcept { return time_point(duration(explorer::now())); }
};

// Its state is the explorer's, so one in static storage starts each schedule unlocked.
class Mutex {
 public:
  void lock() noexcept { explorer::lock(this, {"mutex", 0}); }
  void unlock() noexcept { explorer::unlock(this); }
};

class Condition {
 public:
  Condition() noexcept { explorer::overwrite(this); }
  ~Condition() { explorer::overwrite(this); }

  void notify_one() noexcept { explorer::notify(this); }

  template <class Ready>
  bool wait_until(std::unique_lock<Mutex>& lock, Clock::time_point deadline, Ready ready,
                  explorer::Site site = explorer::here()) {
    while (!ready()) {
      if (Clock::now() >= deadline) return false;
      explorer::wait(this, lock.mutex(), deadline.time_since_epoch().count(), site);
    }
    return true;
  }
};

inline void yield(explorer::Site site = explorer::here()) noexcept { explorer::yield(site); }
inline void sleep_for(std::chrono::microseconds /*span*/, explorer::Site site = explorer::here()) noexcept {
  explorer::yield(site);
}
inline void pause() noexcept {}

}  // namespace cells::sync
