// A channel's message, and the order in which messages leave the channel.
#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>
#include <utility>

#include "core/base/checks.h"
#include "core/base/clock.h"
#include "core/base/counters.h"
#include "core/base/intrusive.h"
#include "core/base/value.h"
#include "core/heap/memory.h"

namespace cells {

// What a message is doing. A message in kReturned, kResumed or kQueued is *ready*: a receiver may take it.
enum class Stage : uint8_t {
  kRunning,   // a receiver has it, and it may come back
  kReturned,  // it came back with no wait
  kResumed,   // it was running, or had come back, when its channel was saved
  kQueued,
  kDelayed,
  kFailed,  // it has been set aside
};

// Orders all the messages of a channel. The running and the ready come first, by priority and then by stage.
// The delayed follow, by due time, and last those that were set aside.
struct Position {
  Stage stage = Stage::kQueued;
  int32_t priority = 0;
  // Only for kDelayed.
  Time due = 0;
  // Counts up in each channel. A message gets a new number whenever its stage changes.
  uint64_t sequence = 0;

  bool operator<(const Position& other) const noexcept {
    if (priority != other.priority && stage <= Stage::kQueued && other.stage <= Stage::kQueued) {
      return priority > other.priority;
    }
    if (stage != other.stage) return stage < other.stage;
    if (stage == Stage::kDelayed && due != other.due) return due < other.due;
    return stage == Stage::kReturned ? sequence > other.sequence : sequence < other.sequence;
  }
};

// One value that was sent. Its owner is its sender, then a MessageStore, and perhaps then its receiver. It
// has all the links that it will ever need, so nothing that happens to it later allocates.
class Message : public Hook {
 public:
  // `item` must not be undefined.
  explicit Message(Item item, int32_t priority = 0, uint32_t failures = 0) noexcept
      : number_(item.number()), priority_(priority), failures_(failures) {
    CELLS_ASSERT(item.format() != Format::kUndefined);
    if (item.format() == Format::kEncoded) value_ = std::move(item).into_optional();
    counters::add(counters::kBytes, sizeof(Message));
  }
  Message(const Message&) = delete;
  Message& operator=(const Message&) = delete;
  ~Message() {
    if (error() != nullptr) error_->release();
    counters::remove(counters::kBytes, sizeof(Message));
  }

  static void* operator new(size_t size) { return memory::allocate(size); }
  static void operator delete(void* message) noexcept { memory::deallocate(message); }

  // Null for a number.
  [[nodiscard]] const Value* value() const noexcept { return value_.get(); }
  [[nodiscard]] Item copy() const noexcept { return value_ ? Item(value_) : Item(number_); }
  // Leaves the message fit only to be destroyed.
  Item take() noexcept { return value_ ? Item(std::move(value_)) : Item(number_); }

  // The message and its value. See Object for how the two sizes differ.
  [[nodiscard]] size_t external_size() const noexcept {
    return sizeof(Message) + (value_ ? value_->external_size() : 0);
  }
  [[nodiscard]] uint64_t retained_size() const noexcept {
    return sizeof(Message) + (value_ ? value_->retained_size() : 0);
  }

  [[nodiscard]] Stage stage() const noexcept { return static_cast<Stage>(stage_and_sequence_ & 0xffU); }
  [[nodiscard]] uint64_t sequence() const noexcept { return stage_and_sequence_ >> 8U; }
  [[nodiscard]] int32_t priority() const noexcept { return priority_; }
  [[nodiscard]] Position position() const noexcept {
    return {stage(), priority_, stage() == Stage::kDelayed ? due_ : 0, sequence()};
  }

  // How many times the message has been run as a job, and has failed.
  [[nodiscard]] uint32_t failures() const noexcept { return failures_; }
  // The last failure of a job that was set aside. Null if its thread ended, and for any other message.
  [[nodiscard]] Value* error() const noexcept { return stage() == Stage::kFailed ? error_ : nullptr; }

 private:
  friend class MessageHeap;
  friend class MessageStore;

  void count_failure() noexcept { failures_ += failures_ < std::numeric_limits<uint32_t>::max() ? 1 : 0; }

  Message* child_ = nullptr;
  Message* sibling_ = nullptr;
  Ref<Value> value_;
  double number_;
  // bits 0-7   the stage
  // bits 8-63  the sequence number
  uint64_t stage_and_sequence_ = 0;
  union {
    Time due_ = 0;  // in kDelayed
    Value* error_;  // in kFailed, which is final. The message owns one reference.
  };
  const int32_t priority_;
  uint32_t failures_;
};

}  // namespace cells
