// Copies of a channel's jobs, for peekFailed() and for saving the channel.
#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "core/base/clock.h"
#include "core/base/intrusive.h"
#include "core/base/value.h"
#include "message.h"

namespace cells {

// It shares the message's value, and stays valid whatever becomes of the message.
struct JobCopy {
  static JobCopy of(const Message& message) noexcept {
    return {message.copy(), Ref<Value>::share(message.error()), message.position(), message.failures()};
  }

  Item item;
  // As Message::error().
  Ref<Value> error;
  Position position;
  uint32_t failures = 0;
};

// All the jobs that a channel had at one instant. They are copied in many short steps, while the channel
// stays in use: MessageStore copies a message ahead of its turn if that message is about to change.
//
// From ChannelCell::begin_snapshot() until the last step or cancel_snapshot(), the channel's mutex guards the
// snapshot, and its owner must keep a reference to the channel.
class ChannelSnapshot : public Hook {
 public:
  // Puts the finished copies in the order in which restore() needs them.
  void sort() noexcept {
    std::sort(jobs.begin(), jobs.end(),
              [](const JobCopy& one, const JobCopy& other) { return one.position < other.position; });
  }

  std::vector<JobCopy> jobs;
  // The instant, on the channel's clock. A delayed job had `position.due - taken_at` left to wait.
  Time taken_at = 0;

 private:
  friend class MessageStore;

  // Yet to be copied are the messages from `next_` on whose sequence numbers are below `end_`.
  const Message* next_ = nullptr;
  uint64_t end_ = 0;
  bool is_open_ = false;
};

}  // namespace cells
