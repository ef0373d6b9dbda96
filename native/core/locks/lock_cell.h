// LockCell: a value behind a Lock. It is the state of TryLock, Mutex, OptionLock, ExclusiveCell and TakeCell.
#pragma once

#include <bit>
#include <cmath>
#include <cstdint>
#include <utility>

#include "core/base/atomic_arc.h"
#include "core/base/cell.h"
#include "core/base/sync.h"
#include "core/base/value.h"
#include "core/waiting/lock.h"
#include "core/waiting/wait_counters.h"

namespace cells {

class LockCell final : public Cell {
 public:
  static constexpr bool serves(Kind kind) noexcept {
    return is_one_of(kind, Kind::kTryLock, Kind::kMutex, Kind::kOptionLock, Kind::kExclusiveCell,
                     Kind::kTakeCell);
  }

  LockCell(Kind kind, Item item) noexcept : Cell(kind) { write(std::move(item)); }

  Lock& lock() noexcept { return lock_; }

  // For an ExclusiveCell. Returns true to the first caller only.
  bool take_once() noexcept { return !taken_.exchange(true); }
  [[nodiscard]] bool is_taken() const noexcept { return taken_.load(); }

  // Returns the value's format, and puts a number in `number`. Only the holder may call this or is_full():
  // the lock orders the holder after the last write, so a relaxed load is enough.
  [[nodiscard]] Format scalar(double& number) const noexcept {
    const uint64_t bits = scalar_.load(std::memory_order_relaxed);
    number = std::bit_cast<double>(bits);
    if (bits == kEncoded) return Format::kEncoded;
    return bits == kUndefined ? Format::kUndefined : Format::kNumber;
  }

  [[nodiscard]] bool is_full() const noexcept {
    return scalar_.load(std::memory_order_relaxed) != kUndefined;
  }

  // Only the holder or a sole owner may write. Returns the old value, for the caller to free after unlocking.
  Ref<Value> write(Item item) noexcept {
    // The release, here and in write_scalar(), pairs with the acquire in peek().
    if (item.format() == Format::kEncoded) {
      Ref<Value> old = encoded_.swap(std::move(item).into_optional());
      scalar_.store(kEncoded, std::memory_order_release);
      return old;
    }
    return item.format() == Format::kNumber ? write_number(item.number()) : write_scalar(kUndefined);
  }

  Ref<Value> write_number(double number) noexcept { return write_scalar(bits_of(number)); }

  Item peek() noexcept override {
    for (;;) {
      const uint64_t bits = scalar_.load(std::memory_order_acquire);
      if (bits == kUndefined) return {};
      if (bits != kEncoded) return Item(std::bit_cast<double>(bits));
      Ref<Value> value = encoded_.load();
      // write() sets encoded_ before scalar_, so the value counts only if scalar_ still says kEncoded.
      if (value && scalar_.load(std::memory_order_acquire) == kEncoded) return Item(std::move(value));
    }
  }

  void cancel(Waiter& waiter) noexcept override { lock_.cancel(waiter); }
  ThreadId holder() noexcept override { return lock_.holder(); }
  ThreadId reserved_for() noexcept override { return lock_.reserved_for(); }
  void abandon(const HoldRecord& /*hold_record*/) noexcept override {
    wait_counters_.count_recovery();
    lock_.abandon();
  }

  void count_waiting_calls(int64_t change) noexcept override { wait_counters_.count_calls(change); }
  Figures figures() noexcept override {
    const auto [waiting, waits, waited_ms, recoveries] = wait_counters_.totals();
    return figures_of(peek().retained_size(), waiting, waits, waited_ms, recoveries);
  }

 private:
  static constexpr uint64_t kNaN = 0x7ff8'0000'0000'0000;
  static constexpr uint64_t kUndefined = kNaN + 1;
  static constexpr uint64_t kEncoded = kNaN + 2;

  static uint64_t bits_of(double number) noexcept {
    return std::isnan(number) ? kNaN : std::bit_cast<uint64_t>(number);
  }

  Ref<Value> write_scalar(uint64_t bits) noexcept {
    const bool was_encoded = scalar_.load(std::memory_order_relaxed) == kEncoded;
    scalar_.store(bits, std::memory_order_release);
    return was_encoded ? encoded_.swap({}) : Ref<Value>();
  }

  Lock lock_;
  // scalar_ and encoded_ are atomic although the lock guards them, so that peek() needs no lock.
  //
  // scalar_     the value
  // kUndefined  undefined
  // kEncoded    in encoded_
  // any other   the double with these bits
  sync::Atomic<uint64_t> scalar_{kUndefined};
  AtomicArc<Value> encoded_;
  sync::Atomic<bool> taken_{false};
  WaitCounters wait_counters_;
};

}  // namespace cells
