// ChannelCell: a queue for many senders and receivers, with priorities and delays, which loses no job when a
// thread ends. JobQueue has the rules for messages. This class guards it with one mutex, and makes threads
// wait. Its three queues of waiters and its timer share that mutex.
//
// Invariants:
//  1. A message stays in the MessageStore until it is done, even while a Delivery has it. Moving it within
//     the store allocates nothing, so putting a job back cannot fail.
//  2. A send never takes the ready and delayed messages over the capacity. A message that goes back may.
//  3. A wake-up carries no message. A waiter moves its message in its own poll, so a waiter that is
//     cancelled or dies has moved nothing, and FairQueue passes its wake-up on.
//  4. Every change is made in a Section, whose end wakes the waiters that the new state can serve. So no
//     path, not even an exception, can lose a wake-up.
//  5. The channel is *idle* while nothing is queued and no delivery is open. Receivers learn of its end only
//     when it is closed and idle, because an open delivery may come back.
//  6. No message is freed under the mutex. Its value may own another cell, which may share the mutex.
//  7. While a receiver waits and a message is delayed, the timer is set for that message's due time or
//     earlier. The monitor then makes the message ready in a Section of its own, which wakes the receiver.
//
// The steps of a job whose thread is terminated, while thread B waits to receive:
//  1. Thread A calls receive(), which moves the first message into a Delivery. In the same native call, the
//     binding records that Delivery in A's handle table.
//  2. Some thread calls close(). The channel is not idle, so B keeps waiting.
//  3. A is terminated. Its handle table calls abandon(), which counts a failure, and delays the message by
//     the backoff. The end of that Section sets the timer.
//  4. The timer fires, and B is woken. If the channel has no backoff, step 3 has woken B already.
//  5. B polls, takes the message into a Delivery of its own, runs the job, and calls settle() with kDone.
//  6. The channel is closed and idle, so the end of that Section wakes all receivers, which get kClosed.
#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <memory>
#include <mutex>
#include <span>
#include <utility>
#include <vector>

#include "core/base/background.h"
#include "core/base/cell.h"
#include "core/base/checks.h"
#include "core/base/clock.h"
#include "core/base/sync.h"
#include "core/base/tuning.h"
#include "core/waiting/fair_queue.h"
#include "core/waiting/timer.h"
#include "delivery.h"
#include "job_queue.h"
#include "message.h"
#include "message_store.h"
#include "settings.h"
#include "snapshot.h"

namespace cells {

// @shared
enum class ChannelOutcome : uint8_t {
  kBusy,  // the channel is full for a send, empty for a receive, or not idle
  kDone,
  kClosed,
  kWaitsForItself,  // a thread would block until one of its own jobs ends
  kDeclined,        // the receiver was not ready for the message, which stays queued
};

class ChannelCell final : public Cell {
 public:
  // Who makes a call, and how long the call may wait.
  struct Caller {
    // Null for a call that must not park.
    Waiter* waiter = nullptr;
    Instant deadline{};
    // For trySend() and tryReceive(), which fail only if the channel is really full or empty.
    bool ignores_reservation = false;
  };

  // What a receiver gets: a delivery if it has supplied one, and otherwise the message itself.
  struct Received {
    std::unique_ptr<Message> message;
    std::unique_ptr<Delivery> delivery;
  };

  struct State {
    uint64_t size;
    bool closed;
  };

  static constexpr bool serves(Kind kind) noexcept { return kind == Kind::kChannel; }

  // `seed` decides the jitter of the backoff.
  explicit ChannelCell(const ChannelSettings& settings, Background* background = nullptr,
                       uint64_t seed = 0) noexcept
      : Cell(Kind::kChannel),
        settings_(settings),
        background_(background),
        jobs_(settings_, clock_, background, seed) {}

  // The monitor owns no reference to the channel, and may be firing its timer now.
  ~ChannelCell() override {
    if (!has_set_timer_) return;
    const std::lock_guard lock(mutex_);
    timer_.cancel();
  }

  [[nodiscard]] const ChannelSettings& settings() const noexcept { return settings_; }
  [[nodiscard]] Time now() const noexcept { return clock_.now(); }

  State state() noexcept {
    const Section section(*this);
    return {jobs_.store().size(), closed_};
  }

  ChannelStats stats() noexcept {
    const Section section(*this);
    return jobs_.stats();
  }

  // Takes `message` only if the outcome is kDone.
  ChannelOutcome send(std::unique_ptr<Message>& message, const Caller& caller, Time delay = 0) noexcept {
    return repeat(senders_, caller, [&] {
      const Section section(*this);
      if (closed_) return leave(caller.waiter, ChannelOutcome::kClosed);
      if (!may_take(senders_, caller, jobs_.room())) return ChannelOutcome::kBusy;
      jobs_.enter(std::move(message), delay);
      return ChannelOutcome::kDone;
    });
  }

  // Takes the first due message, if `prepare(message)` returns true. `prepare` runs under the mutex, before
  // anything has changed. It may throw, and it may set `received.delivery`.
  template <class Prepare>
  ChannelOutcome receive(Received& received, const Caller& caller, Prepare prepare) {
    return repeat(receivers_, caller, [&] {
      const Section section(*this);
      if (const Message* first = jobs_.first_due()) {
        // A waiter that declines stays woken, so that no other waiter is woken while it makes room.
        if (!prepare(*first)) return ChannelOutcome::kDeclined;
      } else if (closed_ && jobs_.store().delayed() == 0) {
        if (jobs_.is_idle()) return leave(caller.waiter, ChannelOutcome::kClosed);
        if (blocks_own_delivery(caller)) return leave(caller.waiter, ChannelOutcome::kWaitsForItself);
      }
      if (!may_take(receivers_, caller, jobs_.store().ready())) return ChannelOutcome::kBusy;
      if (received.delivery) {
        jobs_.lend(*received.delivery);
      } else {
        received.message = jobs_.take();
      }
      return ChannelOutcome::kDone;
    });
  }

  // Moves all the messages that the delivery's kind names into it. If there are none, returns false, and the
  // delivery needs no settle().
  bool take_all(Delivery& delivery) noexcept {
    const Section section(*this);
    return jobs_.lend_all(delivery);
  }

  // Ends a delivery that receive() or take_all() has filled.
  void settle(std::unique_ptr<Delivery> delivery, Settlement settlement) noexcept {
    std::unique_ptr<Message> done;
    Discarded discarded(background_);
    const Section section(*this);
    if (!delivery->is_single()) return jobs_.settle_all(*delivery, settlement, discarded);
    done = jobs_.settle(*delivery, settlement);
  }

  // Ends the delivery of a job that has used an attempt. The job goes back, or is set aside.
  void fail(std::unique_ptr<Delivery> delivery, JobFailure failure = {}) noexcept {
    Discarded dropped(background_);
    const Section section(*this);
    uint32_t none = kNoWarning;
    if (jobs_.fail(*delivery, failure, dropped)) warning_.compare_exchange_strong(none, kWarningDue);
  }

  std::vector<JobCopy> peek_failed(uint64_t limit) {
    std::vector<JobCopy> copies;
    const Section section(*this);
    jobs_.store().peek_failed(limit, copies);
    return copies;
  }

  // Fixes the instant of the snapshot. Unless this throws, call continue_snapshot() until it returns true, or
  // else call cancel_snapshot(). Any number of snapshots may be open at once.
  void begin_snapshot(ChannelSnapshot& snapshot) {
    const Section section(*this);
    snapshot.taken_at = clock_.now();
    jobs_.store().begin_snapshot(snapshot);
  }

  bool continue_snapshot(ChannelSnapshot& snapshot) noexcept {
    const Section section(*this);
    return jobs_.store().continue_snapshot(snapshot, tuning::kSnapshotBatch);
  }

  // Does nothing to a snapshot that has ended.
  void cancel_snapshot(ChannelSnapshot& snapshot) noexcept {
    const Section section(*this);
    jobs_.store().end_snapshot(snapshot);
  }

  // Adds saved jobs, even past the capacity. They must come in the order of ChannelSnapshot::sort(), over any
  // number of calls. A due time is on this channel's clock: see now(). Adds none if it throws, or if the
  // channel is closed, in which case it returns false.
  bool restore(std::span<const JobCopy> jobs) {
    std::vector<std::unique_ptr<Message>> messages;
    messages.reserve(jobs.size());
    for (const JobCopy& job : jobs) {
      messages.push_back(std::make_unique<Message>(job.item, job.position.priority, job.failures));
    }
    Discarded dropped(background_);
    const Section section(*this);
    if (closed_) return false;
    for (size_t index = 0; index < jobs.size(); ++index)
      jobs_.restore(std::move(messages[index]), jobs[index], dropped);
    return true;
  }

  // Done if the channel is idle, or has been idle since the call that set `since`. Pass 0 in the first call.
  ChannelOutcome await_idle(uint64_t& since, const Caller& caller) noexcept {
    return repeat(idle_waiters_, caller, [&] {
      const Section section(*this);
      if (since == 0) since = idle_periods_;
      if (jobs_.is_idle() || since != idle_periods_) return leave(caller.waiter, ChannelOutcome::kDone);
      if (blocks_own_delivery(caller)) return leave(caller.waiter, ChannelOutcome::kWaitsForItself);
      // With no free unit, this only parks the waiter.
      may_take(idle_waiters_, caller, 0);
      return ChannelOutcome::kBusy;
    });
  }

  void close() noexcept {
    const Section section(*this);
    closed_ = true;
  }

  // For tests, which cannot wait for real delays.
  void advance_clock(Time step) noexcept {
    const Section section(*this);
    clock_.advance(step);
    on_timer();
  }

  // Each spins for a few microseconds, without the mutex, in the hope that a thread need not sleep.
  void spin_while_empty() const noexcept {
    spin_while(receivers_, [](uint64_t size) { return size == 0; });
  }
  void spin_while_full() const noexcept {
    spin_while(senders_, [&](uint64_t size) { return size >= settings_.capacity; });
  }

  // A job may be set aside as its thread ends, where no JavaScript can run. So the warning is left for any
  // thread to claim, and exactly one claim succeeds.
  [[nodiscard]] bool is_warning_due() const noexcept {
    return warning_.load(std::memory_order_relaxed) == kWarningDue;
  }
  bool claim_warning() noexcept {
    uint32_t due = kWarningDue;
    return warning_.compare_exchange_strong(due, kWarningClaimed);
  }

  // The threads that have open deliveries, which are nearly always jobs.
  std::vector<ThreadId> holders(const Key* /*key*/) override {
    std::vector<ThreadId> threads;
    const Section section(*this);
    for (const Delivery* each = jobs_.oldest_delivery(); each != nullptr; each = after(*each)) {
      if (std::count(threads.begin(), threads.end(), each->thread) == 0) threads.push_back(each->thread);
    }
    return threads;
  }

  // The thread of the oldest open delivery.
  ThreadId holder() noexcept override {
    const Section section(*this);
    const Delivery* oldest = jobs_.oldest_delivery();
    return oldest == nullptr ? 0 : oldest->thread;
  }

  void cancel(Waiter& waiter) noexcept override {
    const Section section(*this);
    leave(&waiter, ChannelOutcome::kBusy);
  }

  // A received value ends with its thread. If it went back, it would arrive after values sent later.
  void abandon(const HoldRecord& hold_record) noexcept override {
    std::unique_ptr<Delivery> delivery(static_cast<Delivery*>(hold_record.node_or_slot));
    if (delivery->kind == DeliveryKind::kJob) return fail(std::move(delivery));
    const bool is_value = delivery->kind == DeliveryKind::kReceive;
    settle(std::move(delivery), is_value ? Settlement::kDone : Settlement::kUndelivered);
  }

  size_t external_size() noexcept override { return external_size_.load(std::memory_order_relaxed); }
  Item peek() noexcept override { return {}; }

  Figures figures() noexcept override {
    const auto [ready, delayed, running, failed, bytes, totals] = stats();
    return figures_of(bytes, ready, delayed, running, failed, totals.sent, totals.completed, totals.retried,
                      totals.dropped);
  }

 private:
  // Holds the mutex until the end of the scope, and then wakes waiters. See invariant 4.
  class CELLS_SCOPED_CAPABILITY Section {
   public:
    explicit Section(ChannelCell& channel) noexcept CELLS_ACQUIRE(channel.mutex_) : channel_(channel) {
      channel_.mutex_.lock();
    }
    Section(const Section&) = delete;
    Section& operator=(const Section&) = delete;
    ~Section() CELLS_RELEASE() {
      channel_.publish();
      channel_.mutex_.unlock();
    }

   private:
    ChannelCell& channel_;
  };

  void publish() noexcept CELLS_REQUIRES(mutex_) {
    const MessageStore& store = jobs_.store();
    const bool idle = jobs_.is_idle();
    if (idle && !was_idle_) {
      ++idle_periods_;
      if (idle_waiters_.has_waiters()) idle_waiters_.wake_all();
    }
    was_idle_ = idle;
    receivers_.dispatch(closed_ && idle ? kUnlimited : store.ready());
    senders_.dispatch(closed_ ? kUnlimited : jobs_.room());
    if (store.delayed() != 0) set_timer();
    size_.store(store.size(), std::memory_order_relaxed);
    external_size_.store(store.external_size(), std::memory_order_relaxed);
  }

  // With no receiver waiting, the next call can make a few messages ready by itself. The timer is then only
  // for a large number of them, which would make that call slow.
  void set_timer() noexcept CELLS_REQUIRES(mutex_) {
    Time due = jobs_.store().next_due();
    if (!receivers_.has_waiters()) {
      if (jobs_.store().delayed() <= tuning::kPromotionBatch) return;
      due += tuning::kPromotionLag;
    }
    if (due >= timer_due_) return;
    timer_due_ = due;
    if (!has_set_timer_) has_set_timer_ = true;
    // In this order, a pause between the readings of the two clocks makes the timer early, and not late.
    const Instant start = sync::Clock::now();
    const std::chrono::duration<Time, std::milli> wait(
        std::clamp(due - clock_.now(), tuning::kShortestTimer, tuning::kLongestTimer));
    timer_.set(start + std::chrono::ceil<sync::Clock::duration>(wait));
  }

  static void fire(void* owner) noexcept {
    auto& channel = *static_cast<ChannelCell*>(owner);
    channel.mutex_.assert_held();
    channel.on_timer();
  }

  void on_timer() noexcept CELLS_REQUIRES(mutex_) {
    timer_due_ = kNever;
    jobs_.promote(tuning::kPromotionBatch);
    publish();
  }

  // Calls `attempt` once, or as FairQueue::wait() does if the caller has a waiter.
  template <class Attempt>
  static ChannelOutcome repeat(FairQueue& queue, const Caller& caller, Attempt attempt) {
    if (caller.waiter == nullptr) return attempt();
    ChannelOutcome outcome = ChannelOutcome::kBusy;
    queue.wait(*caller.waiter, caller.deadline,
               [&] { return (outcome = attempt()) != ChannelOutcome::kBusy; });
    return outcome;
  }

  // Whether the caller may have one of the `free` messages or places. If not, parks the caller's waiter.
  bool may_take(FairQueue& queue, const Caller& caller, uint64_t free) noexcept CELLS_REQUIRES(mutex_) {
    if (caller.waiter == nullptr) return caller.ignores_reservation ? free != 0 : queue.admits(1, free);
    // JavaScript can poll with any token, so the waiter may be in another of the three queues.
    if (caller.waiter->node != &queue) leave(caller.waiter, ChannelOutcome::kBusy);
    caller.waiter->node = &queue;
    return queue.poll(*caller.waiter, {.reserves = &queue != &receivers_}, free);
  }

  // Removes the waiter, if there is one, from the queue in which it last polled. Returns `outcome`.
  ChannelOutcome leave(Waiter* waiter, ChannelOutcome outcome) noexcept CELLS_REQUIRES(mutex_) {
    mutex_.assert_held();
    if (waiter != nullptr && waiter->node != nullptr) static_cast<FairQueue*>(waiter->node)->remove(*waiter);
    return outcome;
  }

  // Threads that wait already come first, so a later thread does not spin.
  template <class Blocked>
  void spin_while(const FairQueue& queue, Blocked blocked) const noexcept {
    for (unsigned round = 0; round < tuning::kSpinRounds && !queue.has_waiters(); ++round) {
      for (unsigned pause = 0; pause < tuning::kFirstSpin << round; ++pause) sync::pause();
      if (!blocked(size_.load(std::memory_order_relaxed))) return;
    }
  }

  [[nodiscard]] bool blocks_own_delivery(const Caller& caller) const noexcept CELLS_REQUIRES(mutex_) {
    if (caller.waiter == nullptr || !caller.waiter->is_blocking()) return false;
    const Delivery* each = jobs_.oldest_delivery();
    while (each != nullptr && each->thread != caller.waiter->thread()) each = after(*each);
    return each != nullptr;
  }

  static const Delivery* after(const Delivery& delivery) noexcept {
    return static_cast<const Delivery*>(delivery.next);
  }

  static constexpr uint64_t kUnlimited = ChannelSettings::kUnlimited;
  static constexpr uint32_t kNoWarning = 0;
  static constexpr uint32_t kWarningDue = 1;
  static constexpr uint32_t kWarningClaimed = 2;

  const ChannelSettings settings_;
  DeadlineClock clock_;
  Background* const background_;
  QueueMutex& mutex_ = QueueMutex::of(this);
  // warning_         meaning
  // kNoWarning       no job has been set aside
  // kWarningDue      a job has been set aside, and no thread has warned of it
  // kWarningClaimed  a thread has warned. This state is final.
  sync::Atomic<uint32_t> warning_{kNoWarning};
  FairQueue idle_waiters_{mutex_};
  FairQueue senders_{mutex_};
  FairQueue receivers_{mutex_};

  // Copies for code that does not lock. They are hints that order nothing, so all access is relaxed.
  sync::Atomic<uint64_t> size_{0};
  std::atomic<size_t> external_size_{0};
  // How many times the channel has become idle. A waiter compares it, so that it cannot miss a brief period.
  uint64_t idle_periods_ CELLS_GUARDED_BY(mutex_) = 1;
  bool was_idle_ CELLS_GUARDED_BY(mutex_) = true;
  bool closed_ CELLS_GUARDED_BY(mutex_) = false;
  JobQueue jobs_ CELLS_GUARDED_BY(mutex_);

  QueueTimer timer_{mutex_, fire, this};
  // The timer will fire by this time on clock_, or this is kNever.
  Time timer_due_ CELLS_GUARDED_BY(mutex_) = kNever;
  // Written once, by an owner and never by the monitor, so the destructor may read it without the mutex.
  bool has_set_timer_ = false;
};

}  // namespace cells
