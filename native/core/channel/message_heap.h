// MessageHeap: a priority queue of messages, which allocates nothing and does not own them.
#pragma once

#include <cstdint>
#include <utility>

#include "core/base/checks.h"
#include "message.h"

namespace cells {

// A pairing heap, ordered by Position: a tree in which each message goes before all its children. The map's
// ExpiryHeap would not do here, because its array must grow, and putting a job back must not allocate.
//
// Most messages go after the one that was pushed before them. Such a message is made a child of that one, so
// the tree is a chain, and both push() and pop() take constant time at any depth, as in a linked list. In
// any other order, pop() takes logarithmic time, amortised.
class MessageHeap {
 public:
  MessageHeap() = default;
  MessageHeap(const MessageHeap&) = delete;
  MessageHeap& operator=(const MessageHeap&) = delete;

  [[nodiscard]] bool empty() const noexcept { return root_ == nullptr; }
  [[nodiscard]] uint64_t size() const noexcept { return size_; }
  [[nodiscard]] Message* first() const noexcept { return root_; }

  // `hint` is null, or a message in this heap that probably goes before the new one.
  void push(Message& message, Message* hint = nullptr) noexcept {
    ++size_;
    message.child_ = nullptr;
    if (hint != nullptr && hint->position() < message.position()) return adopt(*hint, message);
    root_ = meld(root_, &message);
  }

  Message& pop() noexcept {
    CELLS_ASSERT(!empty());
    --size_;
    Message* const children = root_->child_;
    const bool is_chain = children == nullptr || children->sibling_ == nullptr;
    return *std::exchange(root_, is_chain ? children : meld_siblings(children));
  }

  // Moves all of `other` into this heap, in constant time.
  void take_all(MessageHeap& other) noexcept {
    root_ = meld(root_, std::exchange(other.root_, nullptr));
    size_ += std::exchange(other.size_, 0);
  }

 private:
  static void adopt(Message& parent, Message& child) noexcept {
    child.sibling_ = std::exchange(parent.child_, &child);
  }

  // Joins two trees, either of which may be null. The sibling link of a root has no meaning.
  static Message* meld(Message* one, Message* other) noexcept {
    if (one == nullptr || other == nullptr) return one == nullptr ? other : one;
    if (other->position() < one->position()) std::swap(one, other);
    adopt(*one, *other);
    return one;
  }

  // The standard two passes: melds the siblings in pairs, and then the pairs from the last to the first.
  static Message* meld_siblings(Message* next) noexcept {
    Message* pairs = nullptr;
    while (Message* one = next) {
      Message* const other = one->sibling_;
      next = other == nullptr ? nullptr : other->sibling_;
      Message* const pair = meld(one, other);
      pair->sibling_ = std::exchange(pairs, pair);
    }
    Message* root = nullptr;
    while (pairs != nullptr) root = meld(root, std::exchange(pairs, pairs->sibling_));
    return root;
  }

  Message* root_ = nullptr;
  uint64_t size_ = 0;
};

}  // namespace cells
