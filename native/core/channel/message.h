// A channel's messages, and the lists that they move between. Only creating a message allocates.
#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>
#include <memory>
#include <utility>

#include "core/base/checks.h"
#include "core/base/counters.h"
#include "core/base/value.h"
#include "core/heap/memory.h"

namespace cells {

// One value that was sent. It has one owner at a time: its sender, a MessageList, or its receiver.
class Message {
 public:
  // `item` must not be undefined.
  explicit Message(Item item) noexcept : number_(item.number()) {
    CELLS_ASSERT(item.format() != Format::kUndefined);
    if (item.format() == Format::kEncoded) value_ = std::move(item).into_optional();
    counters::add(counters::kBytes, sizeof(Message));
  }
  Message(const Message&) = delete;
  Message& operator=(const Message&) = delete;
  ~Message() { counters::remove(counters::kBytes, sizeof(Message)); }

  static void* operator new(size_t size) { return memory::allocate(size); }
  static void operator delete(void* message) noexcept { memory::deallocate(message); }

  // Null for a number.
  [[nodiscard]] const Value* value() const noexcept { return value_.get(); }
  [[nodiscard]] Item copy() const noexcept { return value_ ? Item(value_) : Item(number_); }
  // Leaves the message fit only to be destroyed.
  Item take() noexcept { return value_ ? Item(std::move(value_)) : Item(number_); }
  [[nodiscard]] size_t external_size() const noexcept {
    return sizeof(Message) + (value_ ? value_->external_size() : 0);
  }
  [[nodiscard]] const Message* next() const noexcept { return next_; }

  // How many times the message has been run as a job, and has failed.
  [[nodiscard]] uint32_t failures() const noexcept { return failures_; }
  void count_failure() noexcept { failures_ += failures_ < std::numeric_limits<uint32_t>::max() ? 1 : 0; }

 private:
  friend class MessageList;

  Message* next_ = nullptr;
  Ref<Value> value_;
  double number_;
  uint32_t failures_ = 0;
};

// A singly linked queue that owns its messages. Every method but the destructor takes constant time.
class MessageList {
 public:
  MessageList() = default;
  MessageList(const MessageList&) = delete;
  MessageList& operator=(const MessageList&) = delete;
  ~MessageList() {
    while (!empty()) pop_front();
  }

  [[nodiscard]] bool empty() const noexcept { return front_ == nullptr; }
  [[nodiscard]] uint64_t size() const noexcept { return size_; }
  [[nodiscard]] size_t external_size() const noexcept { return external_size_; }
  [[nodiscard]] Message* front() const noexcept { return front_; }

  void push_back(std::unique_ptr<Message> message) noexcept {
    ++size_;
    external_size_ += message->external_size();
    message->next_ = nullptr;
    Message*& link = empty() ? front_ : back_->next_;
    link = back_ = message.release();
  }

  std::unique_ptr<Message> pop_front() noexcept {
    CELLS_ASSERT(!empty());
    --size_;
    external_size_ -= front_->external_size();
    return std::unique_ptr<Message>(std::exchange(front_, front_->next_));
  }

  // Moves all of `other` to the front of this list, in the same order.
  void prepend(MessageList& other) noexcept {
    if (other.empty()) return;
    if (empty()) back_ = other.back_;
    other.back_->next_ = std::exchange(front_, std::exchange(other.front_, nullptr));
    size_ += std::exchange(other.size_, 0);
    external_size_ += std::exchange(other.external_size_, 0);
  }

 private:
  Message* front_ = nullptr;
  // Meaningless while the list is empty.
  Message* back_ = nullptr;
  uint64_t size_ = 0;
  size_t external_size_ = 0;
};

}  // namespace cells
