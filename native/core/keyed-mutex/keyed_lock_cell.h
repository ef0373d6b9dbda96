// KeyedLockCell: the state of a KeyedMutex, which is a Lock for each key that is held or awaited.
//
// A key's node is made by the first call that needs it, and freed when its last user leaves. A latch guards
// each stripe's table and the user counts of its nodes. No thread sleeps while it holds a latch.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <mutex>
#include <utility>
#include <vector>

#include "core/base/cell.h"
#include "core/base/intrusive.h"
#include "core/base/latch.h"
#include "core/base/tuning.h"
#include "core/table/key.h"
#include "core/table/key_table.h"
#include "core/waiting/lock.h"
#include "core/waiting/wait_counters.h"

namespace cells {

// `users` counts the holder, the waiters, the calls in progress, and the list of abandoned keys if this key
// is in it.
struct KeyLock : Keyed<KeyLock> {
  bool listed_abandoned = false;
  uint32_t users = 0;
  Lock lock;
};

class KeyedLockCell final : public Cell {
 public:
  static constexpr bool serves(Kind kind) noexcept { return kind == Kind::kKeyedMutex; }

  struct Attempt {
    // Null unless the lock was taken. The caller must unlock() or abandon() it.
    KeyLock* held = nullptr;
    bool recovered = false;
  };

  KeyedLockCell() noexcept : Cell(Kind::kKeyedMutex) {}

  Attempt try_lock(const Key& key, ThreadId thread) {
    KeyLock& node = join(key);
    return conclude(node, node.lock.try_lock(thread));
  }

  Attempt spin(const Key& key, ThreadId thread) {
    KeyLock& node = join(key);
    return conclude(node, node.lock.spin(thread));
  }

  // As Lock::wait(). A waiter keeps to the key of its first call, and must be cancelled even if it is served.
  Attempt wait(const Key& key, Waiter& waiter, Instant deadline) {
    if (waiter.node == nullptr) waiter.node = &join(key);
    KeyLock& node = rejoin(*static_cast<KeyLock*>(waiter.node));
    return conclude(node, node.lock.wait(waiter, deadline));
  }

  void unlock(KeyLock& node, ThreadId thread) noexcept {
    node.lock.unlock(thread);
    leave(node);
  }

  bool is_locked(const Key& key) noexcept { return ask(key, &Lock::is_locked); }
  ThreadId holder_of(const Key& key) noexcept { return ask(key, &Lock::holder); }
  ThreadId reservation_of(const Key& key) noexcept { return ask(key, &Lock::reserved_for); }

  std::vector<ThreadId> holders(const Key* key) override {
    const ThreadId thread = key == nullptr ? 0 : holder_of(*key);
    return thread == 0 ? std::vector<ThreadId>() : std::vector{thread};
  }

  // How many keys are held, awaited or remembered as abandoned.
  size_t size() noexcept {
    size_t sum = 0;
    for (Stripe& stripe : stripes_) {
      const LatchGuard guard(stripe.latch);
      sum += stripe.keys.size();
    }
    return sum;
  }

  Item peek() noexcept override { return {}; }

  void count_waiting_calls(int64_t change) noexcept override { wait_counters_.count_calls(change); }

  // The bytes leave out the keys' text, since a tally of that would slow every lock.
  Figures figures() noexcept override {
    const auto [waiting, waits, waited_ms, recoveries] = wait_counters_.totals();
    return figures_of(size() * sizeof(KeyLock), waiting, waits, waited_ms, recoveries);
  }

  void cancel(Waiter& waiter) noexcept override {
    auto* node = static_cast<KeyLock*>(std::exchange(waiter.node, nullptr));
    if (node == nullptr) return;
    node->lock.cancel(waiter);
    leave(*node);
  }

  // The key joins the abandoned list before its lock is free, so that the next holder finds it there.
  void abandon(const HoldRecord& hold_record) noexcept override {
    KeyLock& node = *static_cast<KeyLock*>(hold_record.node_or_slot);
    wait_counters_.count_recovery();
    rejoin(node);
    KeyLock* oldest = nullptr;
    {
      const LatchGuard guard(abandoned_latch_);
      node.listed_abandoned = true;
      abandoned_.push_back(node);
      if (++abandoned_count_ > tuning::kAbandonedKeys) unlist(*(oldest = abandoned_.front()));
    }
    if (oldest != nullptr) leave(*oldest);
    node.lock.abandon();
    leave(node);
  }

 private:
  struct alignas(tuning::kCacheLine) Stripe {
    Latch latch;
    KeyTable<KeyLock> keys;
  };

  // Finds or makes the key's node, and adds a user. Every join() and rejoin() is matched by a leave().
  KeyLock& join(const Key& key) {
    Stripe& stripe = stripes_[shard_of(key.hash)];
    const LatchGuard guard(stripe.latch);
    return stripe.keys.join(key);
  }

  // Adds a user to a node that the caller already uses.
  KeyLock& rejoin(KeyLock& node) noexcept {
    const LatchGuard guard(stripes_[shard_of(node.hash())].latch);
    ++node.users;
    return node;
  }

  void leave(KeyLock& node) noexcept {
    Stripe& stripe = stripes_[shard_of(node.hash())];
    const LatchGuard guard(stripe.latch);
    stripe.keys.leave(node);
  }

  // Calls a getter of the key's lock. A key that has no node gives false or 0.
  template <class Answer>
  Answer ask(const Key& key, Answer (Lock::*getter)() const noexcept) noexcept {
    Stripe& stripe = stripes_[shard_of(key.hash)];
    const LatchGuard guard(stripe.latch);
    const KeyLock* node = stripe.keys.find(key);
    return node == nullptr ? Answer{} : (node->lock.*getter)();
  }

  // The caller has joined the node. It remains a user only if it has taken the lock.
  Attempt conclude(KeyLock& node, Lock::Outcome outcome) noexcept {
    if (!Lock::won(outcome)) {
      leave(node);
      return {};
    }
    const bool recovered = outcome == Lock::Outcome::kRecovered;
    if (recovered && forget_abandoned(node)) leave(node);
    return {.held = &node, .recovered = recovered};
  }

  // False if the key has been dropped from the list to make room.
  bool forget_abandoned(KeyLock& node) noexcept {
    const LatchGuard guard(abandoned_latch_);
    if (!node.listed_abandoned) return false;
    unlist(node);
    return true;
  }

  void unlist(KeyLock& node) noexcept CELLS_REQUIRES(abandoned_latch_) {
    abandoned_latch_.assert_held();
    abandoned_.remove(node);
    node.listed_abandoned = false;
    --abandoned_count_;
  }

  std::array<Stripe, tuning::kShards> stripes_;
  // Keys whose holder died and that nobody has locked since, oldest first.
  // This latch also guards each key's listed_abandoned.
  Latch abandoned_latch_;
  List<KeyLock> abandoned_ CELLS_GUARDED_BY(abandoned_latch_);
  size_t abandoned_count_ CELLS_GUARDED_BY(abandoned_latch_) = 0;
  WaitCounters wait_counters_;
};

}  // namespace cells
