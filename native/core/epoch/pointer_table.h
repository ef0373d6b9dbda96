// PointerTable: the raw pointers that JavaScript sees. A pointer is a slot's index and generation, not a
// machine address, so the use of a dangling pointer is detected.
#pragma once

#include <cstdint>
#include <utility>

#include "collector.h"
#include "core/base/atomic_arc.h"
#include "core/base/checks.h"
#include "core/base/slot_pool.h"
#include "core/base/sync.h"
#include "core/base/tuning.h"
#include "core/base/value.h"

namespace cells {

// bits 0-1    the user's tag
// bits 2-28   the slot's index
// bits 29-52  the slot's generation, which starts at 1, so only the null pointer has 0 here
//
// An address fits a double. A slot that runs out of generations is not used again, so no address recurs.
using Address = uint64_t;
inline constexpr Address kTagMask = 3;

// Epochs decide how long a retired value stays readable. Memory safety does not rest on epochs: any
// number at all may be passed to read() and adopt().
class PointerTable {
 public:
  Collector& collector() noexcept { return collector_; }

  // Gives the value an address. The caller owns the address, and must retire() or disown() it.
  Address insert(Ref<Value> value) {
    const uint32_t index = slots_.acquire();
    Slot& slot = slots_[index];
    slot.table = this;
    slot.index = index;
    slot.value.store(std::move(value));
    return slot.state.load() >> 1U << kGenerationShift | Address{index} << kSlotShift;
  }

  // Null if the value has been freed.
  Ref<Value> read(Address address) noexcept {
    Slot* slot = slots_.find(index_of(address));
    if (slot == nullptr) return {};
    Ref<Value> value = slot->value.load();
    // The generation is checked after the load. A slot's generation changes before its next value is stored,
    // so a match proves that the value belongs to this address.
    if (slot->state.load() >> 1U != generation_of(address)) return {};
    return value;
  }

  // The owner gives the address up. The value stays in the table until the address is adopted and retired.
  void disown(Address address) noexcept {
    const uint64_t before = slots_[index_of(address)].state.fetch_or(kUnowned);
    CELLS_ASSERT(before == generation_of(address) << 1U);
  }

  // Makes the caller the owner. Returns false if the address has an owner already, or is not live.
  bool adopt(Address address) noexcept {
    Slot* slot = slots_.find(index_of(address));
    uint64_t unowned = generation_of(address) << 1U | kUnowned;
    return slot != nullptr && slot->state.compare_exchange_strong(unowned, unowned & ~kUnowned);
  }

  // The owner ends the address. The value is freed once no pinned thread can have loaded the address.
  void retire(Address address) noexcept { collector_.retire(slots_[index_of(address)]); }

 private:
  static constexpr unsigned kSlotShift = 2;
  static constexpr unsigned kGenerationShift = 29;
  static constexpr uint64_t kUnowned = 1;

  static uint64_t index_of(Address address) noexcept {
    return (address & ((Address{1} << kGenerationShift) - 1)) >> kSlotShift;
  }
  static uint64_t generation_of(Address address) noexcept { return address >> kGenerationShift; }

  struct Slot final : Garbage {
    void reclaim() noexcept override {
      const uint64_t before = state.fetch_add(2);
      CELLS_ASSERT((before & kUnowned) == 0);
      const Ref<Value> freed = value.swap({});
      if (before >> 1U < tuning::kSlotLives) table->slots_.release(index);
    }

    // bit 0      kUnowned: between disown() and adopt(). Clear while owned, retired or free.
    // bits 1-63  the generation of the value in the slot, or of the next one
    sync::Atomic<uint64_t> state{2};
    AtomicArc<Value> value;
    PointerTable* table = nullptr;
    uint32_t index = 0;
  };

  Collector collector_;
  SlotPool<Slot> slots_;
};

// The owner of an address. It is an Object so that a thread's handle table can hold it, and the address is
// retired however that thread ends.
class Owned final : public Object {
 public:
  static constexpr bool serves(Kind kind) noexcept { return kind == Kind::kOwned; }

  explicit Owned(PointerTable& table) noexcept : Object(Kind::kOwned), table_(table) {}
  Owned(PointerTable& table, Ref<Value> value)
      : Object(Kind::kOwned), table_(table), address_(table.insert(std::move(value))) {}
  ~Owned() override {
    if (address_ != 0) table_.retire(address_);
  }

  bool adopt(Address address) noexcept {
    CELLS_ASSERT(address_ == 0);
    if (!table_.adopt(address)) return false;
    address_ = address & ~kTagMask;
    return true;
  }

  Address into_raw() noexcept {
    if (address_ != 0) table_.disown(address_);
    return std::exchange(address_, 0);
  }

  Ref<Value> value() noexcept { return table_.read(address_); }
  Item peek() noexcept override { return Item(value()); }
  size_t external_size() noexcept override { return peek().external_size(); }

 private:
  PointerTable& table_;
  Address address_ = 0;
};

}  // namespace cells
