// MessageHeap: a priority queue of messages, which allocates nothing and does not own them.
#pragma once

#include <cstdint>
#include <utility>

#include "core/base/checks.h"
#include "core/base/tuning.h"
#include "message.h"

namespace cells {

// A pairing heap, ordered by Position: a tree in which each message goes before all its children. The map's
// ExpiryHeap would not do here, because its array must grow, and putting a job back must not allocate.
//
// Most messages go after the one that was pushed before them. Such a message is made a child of that one, so
// the tree is a chain, and both push() and pop() take constant time at any depth, as in a linked list.
//
// The other messages gather in a second, small tree. While that is still in the processor's cache, it is
// sorted into a chain, which joins the main tree. pop() then merges a few long chains, and misses the cache
// about once. In one large tree of unsorted messages, it would miss at every level.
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
    if (root_ == nullptr || message.position() < root_->position()) return make_root(message);
    recent_ = meld(recent_, &message);
    if (++recent_pushes_ == tuning::kUnsortedMessages) sort_recent();
  }

  Message& pop() noexcept {
    CELLS_ASSERT(!empty());
    --size_;
    Message& message = pop_root(root_);
    if (recent_ != nullptr && (root_ == nullptr || recent_->position() < root_->position())) {
      make_root(pop_root(recent_));
    }
    return message;
  }

  // Moves all of `other` into this heap, in constant time.
  void take_all(MessageHeap& other) noexcept {
    root_ = meld(root_, std::exchange(other.root_, nullptr));
    root_ = meld(root_, std::exchange(other.recent_, nullptr));
    size_ += std::exchange(other.size_, 0);
  }

 private:
  // `message` is in no tree, and goes before all the others.
  void make_root(Message& message) noexcept {
    message.child_ = nullptr;
    if (root_ != nullptr) adopt(message, *root_);
    root_ = &message;
  }

  // Hints may have added any number of messages to the small tree, so this sorts only the first of them.
  void sort_recent() noexcept {
    Message* last = root_;
    for (uint64_t count = 0; recent_ != nullptr && count < 4 * tuning::kUnsortedMessages; ++count) {
      Message& message = pop_root(recent_);
      message.child_ = nullptr;
      adopt(*std::exchange(last, &message), message);
    }
    if (recent_ != nullptr) adopt(*last, *std::exchange(recent_, nullptr));
    recent_pushes_ = 0;
  }

  static Message& pop_root(Message*& root) noexcept {
    Message* const children = root->child_;
    const bool is_chain = children == nullptr || children->sibling_ == nullptr;
    return *std::exchange(root, is_chain ? children : meld_siblings(children));
  }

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

  // The first of all the messages. So it is null only if recent_ is null too.
  Message* root_ = nullptr;
  uint64_t size_ = 0;
  Message* recent_ = nullptr;
  uint64_t recent_pushes_ = 0;
};

}  // namespace cells
