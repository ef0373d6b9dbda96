// Cell: the base class of every object that holds mutable shared state.
#pragma once

#include <cstddef>
#include <cstdint>
#include <new>

#include "counters.h"
#include "object.h"
#include "value.h"

namespace cells {

class Waiter;

// What a thread holds in a cell that is not simply locked or unlocked. The thread's handle table keeps the
// record, and passes it to Cell::abandon() if the thread ends.
struct HoldRecord {
  // The node of the key that the thread has locked or is loading, or the thread's slot in the cell.
  void* node_or_slot = nullptr;
  uint64_t permits = 0;
};

class Cell : public Object {
 public:
  // Removes a waiter from the cell's queue. If the waiter had been woken, wakes another in its stead.
  virtual void cancel(Waiter& /*waiter*/) noexcept {}

  // Releases what a thread holds in the cell, because that thread is ending.
  virtual void abandon(const HoldRecord& /*hold_record*/) noexcept {}

  Figures figures() noexcept override { return figures_of(peek().retained_size()); }
  size_t external_size() noexcept override { return peek().external_size(); }

  // These operators keep the counters behind stats().
  // NOLINTBEGIN(misc-new-delete-overloads): the sized operators delete are their partners.
  static void* operator new(size_t size) { return count(::operator new(size), size); }
  static void* operator new(size_t size, std::align_val_t to) {
    return count(::operator new(size, to), size);
  }
  // NOLINTEND(misc-new-delete-overloads)
  static void operator delete(void* memory, size_t size) noexcept {
    ::operator delete(discount(memory, size));
  }
  static void operator delete(void* memory, size_t size, std::align_val_t to) noexcept {
    ::operator delete(discount(memory, size), to);
  }

 protected:
  using Object::Object;

 private:
  static void* count(void* memory, size_t size) noexcept {
    counters::add(counters::kCells);
    counters::add(counters::kBytes, size);
    return memory;
  }
  static void* discount(void* memory, size_t size) noexcept {
    counters::remove(counters::kCells);
    counters::remove(counters::kBytes, size);
    return memory;
  }
};

}  // namespace cells
