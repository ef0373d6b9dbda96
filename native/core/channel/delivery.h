// Delivery: messages that a thread has taken out of a channel, and that may still go back into it.
#pragma once

#include <cstddef>
#include <cstdint>

#include "core/base/intrusive.h"
#include "core/base/object.h"
#include "core/heap/memory.h"
#include "message.h"

namespace cells {

// @shared
enum class DeliveryKind : uint8_t {
  kReceive,  // one message, while its receiver decodes it
  kJob,      // one message, while its job runs
  kDrain,    // all that was queued, while drain() decodes it
  kFailed,   // all that was set aside, while takeFailed() decodes it
};

// How a delivery ends.
// @shared
enum class Settlement : uint8_t {
  kDone,         // its messages are freed
  kUndelivered,  // they go back to where they came from, unchanged
  kJobFailed,    // the job has used an attempt. It goes back, or is set aside if that was its last.
};

// The channel's mutex guards the Hook. Only the delivery's own thread uses the rest, apart from `thread`.
struct Delivery : Hook {
  Delivery(DeliveryKind delivery_kind, ThreadId taker) noexcept : kind(delivery_kind), thread(taker) {}

  static void* operator new(size_t size) { return memory::allocate(size); }
  static void operator delete(void* delivery) noexcept { memory::deallocate(delivery); }

  const DeliveryKind kind;
  const ThreadId thread;
  MessageList messages;
  // For kDrain and kFailed: the next message for JavaScript to decode, or null after the last.
  const Message* unread = nullptr;
};

}  // namespace cells
