// JobQueue: the rules by which a channel's messages enter, become due, leave, and are tried again. It knows
// nothing of threads or of waiting, which ChannelCell adds. The channel's mutex guards it.
#pragma once

#include <algorithm>
#include <cstdint>
#include <limits>
#include <memory>
#include <utility>

#include "core/base/background.h"
#include "core/base/checks.h"
#include "core/base/clock.h"
#include "core/base/intrusive.h"
#include "core/base/tuning.h"
#include "delivery.h"
#include "message.h"
#include "message_store.h"
#include "settings.h"
#include "snapshot.h"

namespace cells {

// Messages that must be freed go to the caller, as a result or in a Discarded, since the mutex is held.
class JobQueue {
 public:
  // `seed` decides the jitter of the backoff.
  JobQueue(const ChannelSettings& settings, const DeadlineClock& clock, Background* background,
           uint64_t seed) noexcept
      : store_(background), settings_(settings), clock_(clock), random_(seed) {}
  JobQueue(const JobQueue&) = delete;
  JobQueue& operator=(const JobQueue&) = delete;
  // Whoever records a delivery also owns a reference to the channel.
  ~JobQueue() { CELLS_ASSERT(deliveries_.front() == nullptr); }

  [[nodiscard]] MessageStore& store() noexcept { return store_; }
  [[nodiscard]] const MessageStore& store() const noexcept { return store_; }
  [[nodiscard]] const Delivery* oldest_delivery() const noexcept { return deliveries_.front(); }
  [[nodiscard]] bool is_idle() const noexcept { return store_.size() == 0 && deliveries_.front() == nullptr; }
  [[nodiscard]] uint64_t room() const noexcept {
    return settings_.capacity - std::min(settings_.capacity, store_.size());
  }

  ChannelStats stats() noexcept {
    promote(MessageStore::kAll);
    return {store_.ready(), store_.delayed(), running_, store_.failed(), store_.bytes(), totals_};
  }

  // As MessageStore::promote(). A channel with no delayed message never reads the clock.
  bool promote(uint64_t limit) noexcept {
    return store_.delayed() == 0 || store_.promote(clock_.now(), limit);
  }

  // ---- Entering

  void enter(std::unique_ptr<Message> message, Time delay) noexcept {
    ++totals_.sent;
    if (delay == 0 && store_.delayed() == 0) [[likely]] {
      return store_.add_queued(std::move(message));
    }
    const Time time = clock_.now();
    // If more messages are due than one batch, even a message with no delay must queue behind them.
    const bool has_caught_up = store_.promote(time, tuning::kPromotionBatch);
    if (has_caught_up && delay == 0) return store_.add_queued(std::move(message));
    delay_until(store_.add(std::move(message)), time + delay);
  }

  void restore(std::unique_ptr<Message> owned, const JobCopy& saved, Discarded& dropped) noexcept {
    ++totals_.sent;
    const Stage stage = saved.position.stage;
    if (stage == Stage::kQueued) promote(MessageStore::kAll);
    Message& message = store_.add(std::move(owned));
    if (stage == Stage::kFailed) return set_aside(message, saved.error, dropped);
    if (stage == Stage::kDelayed) return delay_until(message, saved.position.due);
    store_.make_ready(message, stage == Stage::kQueued ? Stage::kQueued : Stage::kResumed);
  }

  // ---- Leaving

  // The message that a receiver would get now, or null.
  const Message* first_due() noexcept {
    if (store_.may_promotion_come_first() && !promote(tuning::kPromotionBatch)) {
      if (store_.may_promotion_come_first()) promote(MessageStore::kAll);
    }
    return store_.first_ready();
  }

  // These two take the message of first_due(): for good, or until settle() or fail().
  std::unique_ptr<Message> take() noexcept {
    ++totals_.completed;
    return store_.remove(store_.pop_ready());
  }

  void lend(Delivery& delivery) noexcept {
    delivery.message = &store_.pop_ready();
    store_.make_running(*delivery.message);
    deliveries_.push_back(delivery);
    ++running_;
  }

  // For kDrain and kFailed. Returns false, and opens no delivery, if there is no such message.
  bool lend_all(Delivery& delivery) noexcept {
    if (delivery.kind == DeliveryKind::kDrain) {
      promote(MessageStore::kAll);
      store_.borrow_queued(delivery.unread);
    } else {
      store_.borrow_failed(delivery.unread);
    }
    if (delivery.unread.empty()) return false;
    deliveries_.push_back(delivery);
    return true;
  }

  // ---- The end of a delivery

  std::unique_ptr<Message> settle(Delivery& delivery, Settlement settlement) noexcept {
    deliveries_.remove(delivery);
    --running_;
    if (settlement == Settlement::kUndelivered) {
      store_.make_ready(*delivery.message, Stage::kReturned);
      return nullptr;
    }
    ++totals_.completed;
    return store_.remove(*delivery.message);
  }

  void settle_all(Delivery& delivery, Settlement settlement, Discarded& discarded) noexcept {
    deliveries_.remove(delivery);
    delivery.read.take_all(delivery.unread);
    if (settlement == Settlement::kUndelivered) {
      store_.give_back(delivery.read);
      drop_oldest_failed(discarded);
    }
    while (!delivery.read.empty()) discarded.add(store_.remove(delivery.read.pop()));
  }

  // Returns whether the job was set aside. If not, `failure` keeps its error.
  bool fail(Delivery& delivery, JobFailure& failure, Discarded& dropped) noexcept {
    CELLS_ASSERT(delivery.kind == DeliveryKind::kJob);
    deliveries_.remove(delivery);
    --running_;
    Message& job = *delivery.message;
    store_.count_failure(job);
    if (failure.is_final || job.failures() >= settings_.max_attempts) {
      set_aside(job, std::move(failure.error), dropped);
      return true;
    }
    ++totals_.retried;
    const Time wait = failure.wait ? *failure.wait : settings_.backoff.after(job.failures(), next_random());
    wait > 0 ? delay_until(job, clock_.now() + wait) : store_.make_ready(job, Stage::kReturned);
    return false;
  }

 private:
  void delay_until(Message& message, Time due) noexcept {
    // A sum of huge times can be infinite, and kNever means that no message is delayed.
    store_.make_delayed(message, std::min(due, std::numeric_limits<Time>::max()));
  }

  void set_aside(Message& job, Ref<Value> error, Discarded& dropped) noexcept {
    store_.make_failed(job, std::move(error));
    drop_oldest_failed(dropped);
  }

  void drop_oldest_failed(Discarded& dropped) noexcept {
    while (store_.failed() > settings_.max_failed) {
      dropped.add(store_.remove(store_.pop_failed()));
      ++totals_.dropped;
    }
  }

  // The high half of a linear congruential generator, with the constants of Knuth's MMIX.
  uint32_t next_random() noexcept {
    random_ = random_ * 6364136223846793005U + 1442695040888963407U;
    return static_cast<uint32_t>(random_ >> 32U);
  }

  // What every send and receive writes comes first, here and in the store, so that it spans few cache lines.
  // The deliveries are oldest first. Each is owned by its thread's handle table.
  List<Delivery> deliveries_;
  // How many of the deliveries have a single message.
  uint64_t running_ = 0;
  ChannelTotals totals_;
  MessageStore store_;
  const ChannelSettings& settings_;
  const DeadlineClock& clock_;
  uint64_t random_;
};

}  // namespace cells
