// Object: the base class of everything that a JavaScript handle can refer to.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "counted.h"
#include "kind.h"

namespace cells {

class Item;
struct Key;

// Identifies a thread to a lock. Never 0.
using ThreadId = uint64_t;

// @shared
inline constexpr size_t kFigureCount = 9;

// What metrics() shows of a cell. The first figure is the bytes of its contents. The others depend on the
// kind, and lib/cells/base/metrics.ts names them.
using Figures = std::array<double, kFigureCount>;

template <class... Numbers>
Figures figures_of(Numbers... numbers) noexcept {
  return {static_cast<double>(numbers)...};
}

class Object : public Counted {
 public:
  // Whether an object of this kind is an instance of this class. Each subclass declares its own.
  static constexpr bool serves(Kind /*kind*/) noexcept { return true; }

  [[nodiscard]] Kind kind() const noexcept { return static_cast<Kind>(identity_ & 0xffU); }

  // Identifies the object to JavaScript, which never sees an address. Never 0, and never reused.
  [[nodiscard]] uint64_t serial() const noexcept { return identity_ >> 8U; }

  // Returns the last value written, or undefined if there is none. Changes nothing, and waits for no lock.
  virtual Item peek() noexcept = 0;

  // The thread that this object's waiters are waiting for, or 0.
  virtual ThreadId holder() noexcept { return 0; }

  // Every thread that holds the object, or holds `key` in it. `key` is null if the wait is for no key.
  virtual std::vector<ThreadId> holders(const Key* /*key*/) {
    const ThreadId thread = holder();
    return thread == 0 ? std::vector<ThreadId>() : std::vector{thread};
  }

  // The thread of the waiter that has a reservation, or 0. See FairQueue.
  virtual ThreadId reserved_for() noexcept { return 0; }

  // Called when the number of JavaScript calls that wait for the object changes.
  virtual void count_waiting_calls(int64_t /*change*/) noexcept {}

  // Any thread may ask. It must wait for no JavaScript, and must not scan the contents.
  virtual Figures figures() noexcept { return {}; }

  // About how many bytes of data an owner keeps alive, as V8 is told. Nested handles are not included.
  virtual size_t external_size() noexcept { return 0; }

  // The bytes that this object adds to a map entry that contains it. A cell adds none, because its contents
  // can change after the entry is stored.
  [[nodiscard]] virtual uint64_t retained_size() const noexcept { return 0; }

 protected:
  explicit Object(Kind kind) noexcept : identity_(next_serial() << 8U | static_cast<uint64_t>(kind)) {}

 private:
  // Each thread reserves a block of serial numbers at a time, so threads seldom touch the shared counter.
  static uint64_t next_serial() noexcept {
    constexpr uint64_t kBlock = 1024;
    static std::atomic<uint64_t> unused{kBlock};
    static thread_local uint64_t next = 0;
    if (next % kBlock == 0) next = unused.fetch_add(kBlock, std::memory_order_relaxed);
    return next++;
  }

  // bits 0-7   the kind
  // bits 8-63  the serial number
  const uint64_t identity_;
};

}  // namespace cells
