// Delivery: messages that a thread has taken out of a channel, and that may still go back into it.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <utility>

#include "core/base/clock.h"
#include "core/base/intrusive.h"
#include "core/base/object.h"
#include "core/base/value.h"
#include "core/heap/memory.h"
#include "message.h"
#include "message_heap.h"

namespace cells {

// @shared
enum class DeliveryKind : uint8_t {
  kReceive,  // one message, while its receiver decodes it
  kJob,      // one message, while its job runs
  kDrain,    // all that was queued, while drain() decodes it
  kFailed,   // all that was set aside, while takeFailed() decodes it
};

// How a delivery ends, unless it is a job that has failed.
// @shared
enum class Settlement : uint8_t {
  kDone,         // its messages are freed
  kUndelivered,  // they go back to where they came from, unchanged
};

// A failed attempt. The defaults describe the end of the job's thread.
struct JobFailure {
  // In place of the channel's backoff.
  std::optional<Time> wait{};
  // Sets the job aside, even if it has attempts left.
  bool is_final = false;
  // Kept only if the job is set aside.
  Ref<Value> error{};
};

// The channel's mutex guards the Hook. Only the delivery's own thread uses the rest, apart from `thread`.
struct Delivery : Hook {
  Delivery(DeliveryKind delivery_kind, ThreadId taker) noexcept : kind(delivery_kind), thread(taker) {}

  static void* operator new(size_t size) { return memory::allocate(size); }
  static void operator delete(void* delivery) noexcept { memory::deallocate(delivery); }

  [[nodiscard]] bool is_single() const noexcept { return kind <= DeliveryKind::kJob; }

  // Moves the first unread message to `read`.
  const Message& read_next() noexcept {
    Message& following = unread.pop();
    read.push(following, std::exchange(message, &following));
    return following;
  }

  const DeliveryKind kind;
  const ThreadId thread;
  // The one message of kReceive and kJob. For kDrain and kFailed, the message that was read last.
  Message* message = nullptr;
  // For kDrain and kFailed: the messages that JavaScript has yet to decode, and those that it has decoded.
  MessageHeap unread;
  MessageHeap read;
};

}  // namespace cells
