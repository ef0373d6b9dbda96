// NumberCell: the state behind AtomicNumber.
#pragma once

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstdint>

#include "core/base/cell.h"
#include "core/base/slot_pool.h"
#include "core/base/sync.h"
#include "core/base/tuning.h"

namespace cells {

// JavaScript's Atomics are fast only on 32 bits, and a native call costs more than they do. So a number
// starts in a narrow word, which JavaScript reads and adds to by itself. The first write of a number that is
// not a 31-bit integer moves the number to the wide word for good, in two steps: the write closes the narrow
// word, and then stores to the wide word. Any thread can take the second step, so no thread ever waits.
//
// narrow  wide      the number is
// open    kUnmoved  in the narrow word
// closed  kUnmoved  in the narrow word, which cannot change again; the next write goes to the wide word
// closed  other     in the wide word
struct alignas(tuning::kCacheLine) NumberWords {
  // bit 0      kClosed
  // bits 1-31  the number, signed
  sync::Atomic<uint32_t> narrow;
  // kUnmoved, or the bits of the number as a double
  sync::Atomic<uint64_t> wide;
};

// @shared
inline constexpr size_t kNumbersPerChunk = 1024;
// @shared
inline constexpr size_t kBytesPerNumber = 64;
static_assert(sizeof(NumberWords) == kBytesPerNumber);

// The pool's memory is never unmapped, because JavaScript has views of it.
using NumberPool = SlotPool<NumberWords, std::min(kNumbersPerChunk, tuning::kSlotsPerChunk)>;

class NumberCell final : public Cell {
 public:
  static constexpr bool serves(Kind kind) noexcept { return kind == Kind::kAtomicNumber; }

  NumberCell(NumberPool& pool, double number)
      : Cell(Kind::kAtomicNumber), pool_(pool), index_(pool.acquire()), words_(pool[index_]) {
    words_.narrow.store(fits(number) ? narrowed(number) : kClosed, std::memory_order_relaxed);
    words_.wide.store(fits(number) ? kUnmoved : bits_of(number), std::memory_order_relaxed);
  }
  ~NumberCell() override { pool_.release(index_); }

  [[nodiscard]] uint32_t index() const noexcept { return index_; }

  [[nodiscard]] double get() const noexcept {
    const uint32_t narrow = words_.narrow.load();
    const uint64_t wide = (narrow & kClosed) == 0 ? kUnmoved : words_.wide.load();
    return wide == kUnmoved ? widened(narrow) : std::bit_cast<double>(wide);
  }

  // Replaces the number with `change(number)`, and returns the old number. `change` may run several times.
  template <class Change>
  double update(Change change) noexcept {
    uint32_t narrow = words_.narrow.load();
    while ((narrow & kClosed) == 0) {
      const double next = change(widened(narrow));
      if (!words_.narrow.compare_exchange_weak(narrow, fits(next) ? narrowed(next) : narrow | kClosed))
        continue;
      if (fits(next)) return widened(narrow);
      break;
    }
    for (uint64_t wide = words_.wide.load();;) {
      const double number = wide == kUnmoved ? widened(narrow) : std::bit_cast<double>(wide);
      if (words_.wide.compare_exchange_weak(wide, bits_of(change(number)))) return number;
    }
  }

  // Compares as Object.is does.
  static bool same(double one, double other) noexcept { return bits_of(one) == bits_of(other); }

  Item peek() noexcept override { return Item(get()); }
  Figures figures() noexcept override { return figures_of(0, get()); }

 private:
  static constexpr uint32_t kClosed = 1;
  static constexpr uint64_t kNaN = 0x7ff8'0000'0000'0000;
  // A NaN that bits_of() never returns.
  static constexpr uint64_t kUnmoved = kNaN + 1;

  static uint64_t bits_of(double number) noexcept {
    return std::isnan(number) ? kNaN : std::bit_cast<uint64_t>(number);
  }
  static bool fits(double number) noexcept {
    return number >= -0x1p30 && number < 0x1p30 && same(number, static_cast<int32_t>(number));
  }
  static uint32_t narrowed(double number) noexcept {
    return static_cast<uint32_t>(static_cast<int32_t>(number) * 2);
  }
  static double widened(uint32_t narrow) noexcept { return static_cast<int32_t>(narrow & ~kClosed) / 2.0; }

  NumberPool& pool_;
  const uint32_t index_;
  NumberWords& words_;
};

}  // namespace cells
