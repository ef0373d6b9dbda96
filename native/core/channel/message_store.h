// MessageStore: all the messages of one channel, in every stage. The channel's mutex guards it.
//
// Invariants:
//  1. The store owns each message from add() until remove(). All that time the message is in all_, which is
//     in the order of sequence numbers. Snapshots walk that list.
//  2. A ready, delayed or failed message is also in the heap for its stage, unless a drain() or a
//     takeFailed() has borrowed it. A running message is in no heap.
//  3. Only begin_snapshot() and peek_failed() allocate. A snapshot has room for all its copies from its
//     start.
//  4. A delayed message becomes ready in promote(), which may be some time after it became due. But no
//     message enters kQueued while one that became due earlier is still delayed: see JobQueue::enter().
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <memory>
#include <utility>
#include <vector>

#include "core/base/background.h"
#include "core/base/checks.h"
#include "core/base/clock.h"
#include "core/base/intrusive.h"
#include "core/base/tuning.h"
#include "message.h"
#include "message_heap.h"
#include "snapshot.h"

namespace cells {

// Messages that have left a store. The destructor frees them, on the background thread if they are many.
class Discarded {
 public:
  explicit Discarded(Background* background) noexcept : background_(background) {}
  Discarded(const Discarded&) = delete;
  Discarded& operator=(const Discarded&) = delete;
  ~Discarded() {
    if (chain_ == nullptr) return;
    RetireList messages(chain_);
    const bool is_large = count_ > tuning::kCallerFrees || bytes_ > tuning::kCallerFreeBytes;
    if (is_large && background_ != nullptr && background_->has_capacity()) {
      // It weighs as much as a map.
      background_->free_later(messages, free_chain, tuning::kShards);
    }
    free_chain(messages.chain());
    messages.disown();
  }

  void add(std::unique_ptr<Message> message) noexcept {
    ++count_;
    bytes_ += message->retained_size();
    message->next = chain_;
    chain_ = message.release();
  }

 private:
  friend class MessageStore;

  static void free_chain(Hook* next) noexcept {
    while (next != nullptr) delete static_cast<Message*>(std::exchange(next, next->next));
  }

  Background* const background_;
  Hook* chain_ = nullptr;
  uint64_t count_ = 0;
  uint64_t bytes_ = 0;
};

class MessageStore {
 public:
  static constexpr uint64_t kAll = std::numeric_limits<uint64_t>::max();

  explicit MessageStore(Background* background) noexcept : background_(background) {}
  MessageStore(const MessageStore&) = delete;
  MessageStore& operator=(const MessageStore&) = delete;
  ~MessageStore() {
    CELLS_ASSERT(snapshots_.front() == nullptr);
    Discarded all(background_);
    all.chain_ = all_.front();
    all.count_ = count_;
    all.bytes_ = bytes_;
  }

  [[nodiscard]] uint64_t ready() const noexcept { return ready_.size(); }
  [[nodiscard]] uint64_t delayed() const noexcept { return delayed_.size(); }
  [[nodiscard]] uint64_t failed() const noexcept { return failed_.size(); }
  [[nodiscard]] uint64_t size() const noexcept { return ready() + delayed(); }
  [[nodiscard]] uint64_t bytes() const noexcept { return bytes_; }
  [[nodiscard]] size_t external_size() const noexcept { return external_size_; }

  // ---- A message is *loose* while it is in no heap. add(), pop_ready() and pop_failed() leave it so.

  Message& add(std::unique_ptr<Message> owned, Stage stage = Stage::kRunning) noexcept {
    Message& message = *owned.release();
    ++count_;
    bytes_ += message.retained_size();
    external_size_ += message.external_size();
    append(message, stage);
    return message;
  }

  void add_queued(std::unique_ptr<Message> owned) noexcept {
    push_queued(add(std::move(owned), Stage::kQueued));
  }

  // Null if none is ready.
  [[nodiscard]] const Message* first_ready() const noexcept { return ready_.first(); }

  Message& pop_ready() noexcept { return pop(ready_, last_ready(*ready_.first())); }
  Message& pop_failed() noexcept { return pop(failed_, last_failed_); }

  // ---- Each of these takes a loose message.

  std::unique_ptr<Message> remove(Message& message) noexcept {
    unlink(message);
    --count_;
    bytes_ -= message.retained_size() + error_size(message);
    external_size_ -= message.external_size();
    return std::unique_ptr<Message>(&message);
  }

  void make_running(Message& message) noexcept { move(message, Stage::kRunning); }

  void count_failure(Message& message) noexcept {
    make_running(message);
    message.count_failure();
  }

  void make_ready(Message& message, Stage stage) noexcept {
    move(message, stage);
    push(message);
  }

  void make_delayed(Message& message, Time due) noexcept {
    move(message, Stage::kDelayed);
    message.due_ = due;
    push(message);
  }

  void make_failed(Message& message, Ref<Value> error) noexcept {
    move(message, Stage::kFailed);
    message.error_ = error.leak();
    bytes_ += error_size(message);
    push(message);
  }

  // ---- Time

  [[nodiscard]] Time next_due() const noexcept {
    if (delayed_.empty()) return kNever;
    return delayed_.first()->due_;
  }

  // Makes ready up to `limit` of the messages that are due, the earliest first. Returns whether that was all.
  bool promote(Time now, uint64_t limit) noexcept {
    for (; next_due() <= now; --limit) {
      if (limit == 0) return false;
      make_ready(pop(delayed_, last_delayed_), Stage::kQueued);
    }
    return true;
  }

  // Whether promote() could change first_ready().
  [[nodiscard]] bool may_promotion_come_first() const noexcept {
    return !delayed_.empty() && (ready_.empty() || ready_.first()->priority() < highest_delayed_priority_);
  }

  // ---- Borrowing. A borrowed message keeps its position, and is loose once it is popped from `into`.

  void borrow_queued(MessageHeap& into) noexcept {
    into.take_all(ready_);
    into.take_all(delayed_);
    last_ready_ = {};
    last_delayed_ = nullptr;
  }

  void borrow_failed(MessageHeap& into) noexcept {
    into.take_all(failed_);
    last_failed_ = nullptr;
  }

  void give_back(MessageHeap& borrowed) noexcept {
    while (!borrowed.empty()) push(borrowed.pop());
  }

  // ---- Copies

  // Appends the oldest failed messages. `copies` must outlive the hold on the mutex.
  void peek_failed(uint64_t limit, std::vector<JobCopy>& copies) {
    limit = std::min(limit, failed());
    copies.reserve(copies.size() + limit);
    MessageHeap seen;
    for (Message* last = nullptr; seen.size() < limit;) {
      Message& message = failed_.pop();
      copies.push_back(JobCopy::of(message));
      seen.push(message, std::exchange(last, &message));
    }
    failed_.take_all(seen);
  }

  void begin_snapshot(ChannelSnapshot& snapshot) {
    CELLS_ASSERT(!snapshot.is_open_ && snapshot.jobs.empty());
    snapshot.jobs.reserve(count_);
    snapshot.next_ = all_.front();
    snapshot.end_ = next_sequence_;
    snapshot.is_open_ = true;
    snapshots_.push_back(snapshot);
  }

  // Copies up to `limit` messages. Returns true, and ends the snapshot, once it is complete.
  bool continue_snapshot(ChannelSnapshot& snapshot, uint64_t limit) noexcept {
    for (; snapshot.next_ != nullptr && awaits(snapshot, *snapshot.next_); --limit) {
      if (limit == 0) return false;
      copy_into(snapshot, *snapshot.next_);
    }
    end_snapshot(snapshot);
    return true;
  }

  void end_snapshot(ChannelSnapshot& snapshot) noexcept {
    snapshot.next_ = nullptr;
    if (std::exchange(snapshot.is_open_, false)) snapshots_.remove(snapshot);
  }

 private:
  // A prime, so that round priorities such as 0, 10 and 100 seldom share a hint.
  static constexpr uint32_t kReadyHints = 13;

  static uint64_t error_size(const Message& message) noexcept {
    return message.error() == nullptr ? 0 : message.error()->retained_size();
  }

  static bool awaits(const ChannelSnapshot& snapshot, const Message& message) noexcept {
    return snapshot.next_ != nullptr && snapshot.next_->sequence() <= message.sequence() &&
           message.sequence() < snapshot.end_;
  }

  static void copy_into(ChannelSnapshot& snapshot, const Message& message) noexcept {
    CELLS_ASSERT(snapshot.jobs.size() < snapshot.jobs.capacity());
    snapshot.jobs.push_back(JobCopy::of(message));
    if (snapshot.next_ == &message) snapshot.next_ = static_cast<const Message*>(message.next);
  }

  void append(Message& message, Stage stage) noexcept {
    message.stage_and_sequence_ = next_sequence_++ << 8U | static_cast<uint64_t>(stage);
    all_.push_back(message);
  }

  // Comes before every change to a message.
  void unlink(Message& message) noexcept {
    for (Hook* each = snapshots_.front(); each != nullptr; each = each->next) [[unlikely]] {
        auto& snapshot = static_cast<ChannelSnapshot&>(*each);
        if (awaits(snapshot, message)) copy_into(snapshot, message);
        if (snapshot.next_ == &message) snapshot.next_ = nullptr;
      }
    all_.remove(message);
  }

  void move(Message& message, Stage stage) noexcept {
    CELLS_ASSERT(message.stage() != Stage::kFailed);
    unlink(message);
    append(message, stage);
  }

  Message*& last_ready(const Message& message) noexcept {
    return last_ready_[static_cast<uint32_t>(message.priority()) % kReadyHints];
  }

  void push_queued(Message& message) noexcept {
    ready_.push(message, std::exchange(last_ready(message), &message));
  }

  // Puts a loose message in the heap for its stage.
  void push(Message& message) noexcept {
    const Stage stage = message.stage();
    if (stage == Stage::kReturned) return ready_.push(message);
    if (stage <= Stage::kQueued) return push_queued(message);
    if (stage == Stage::kFailed) return failed_.push(message, std::exchange(last_failed_, &message));
    const bool is_highest = delayed_.empty() || message.priority() > highest_delayed_priority_;
    if (is_highest) highest_delayed_priority_ = message.priority();
    delayed_.push(message, std::exchange(last_delayed_, &message));
  }

  static Message& pop(MessageHeap& heap, Message*& hint) noexcept {
    if (hint == heap.first()) hint = nullptr;
    return heap.pop();
  }

  List<Message> all_;
  uint64_t next_sequence_ = 0;
  uint64_t count_ = 0;
  uint64_t bytes_ = 0;
  size_t external_size_ = 0;
  MessageHeap delayed_;
  MessageHeap ready_;
  // Hints for MessageHeap::push(): the message that was pushed last, or null if that one has left its heap.
  // Ready messages have a hint for each of a few priorities, so that each priority forms its own chain.
  std::array<Message*, kReadyHints> last_ready_{};
  Message* last_delayed_ = nullptr;
  Message* last_failed_ = nullptr;
  MessageHeap failed_;
  List<ChannelSnapshot> snapshots_;
  // An upper bound, which is reset only when no message is delayed.
  int32_t highest_delayed_priority_ = 0;
  Background* const background_;
};

}  // namespace cells
