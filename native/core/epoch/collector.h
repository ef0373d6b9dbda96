// Collector: epoch-based reclamation, which keeps a retired value readable for the threads that are pinned.
#pragma once

#include <algorithm>
#include <cstdint>
#include <limits>
#include <utility>

#include "core/base/checks.h"
#include "core/base/counters.h"
#include "core/base/sync.h"
#include "core/base/tuning.h"

namespace cells {

// An object that has been unlinked. No thread can find it again, but a pinned thread may still use it.
class Garbage {
 protected:
  ~Garbage() = default;

 private:
  friend class Collector;
  virtual void reclaim() noexcept = 0;

  uint64_t retired_in_ = 0;
  Garbage* next_ = nullptr;
};

// The global epoch is a counter that every retirement increments. A thread pins itself by publishing the
// current epoch in its record. Retired garbage is stamped with the epoch that its retirement ended, and waits
// in a bag, of which each thread has one.
//
// Invariants:
// - Garbage that was retired in epoch e is reclaimed only when no thread is pinned in e or earlier.
// - Once no such thread remains, the garbage is reclaimed without any further call, because an idle thread
//   would never make one. The thread that removes the last obstacle sweeps every thread's bag: that is the
//   thread that unpins, or the retiring thread if no pin is in its way.
//
// An example:
//
//   step                               epoch  pins        outcome
//   R pins, and loads a pointer to X   5      R: 5
//   W unlinks X, and retires X         6      R: 5        X is stamped 5. R's pin holds it in W's bag.
//   S pins                             6      R: 5, S: 6  S came after the unlink, so S cannot find X.
//   R unpins                           6      S: 6        The oldest pin is later than 5: R reclaims X.
//
// All access to the epoch, the pins and the bags is sequentially consistent, because in two races each side
// writes its own word and then reads the other side's:
// - A pin against a retirement. The sweeper sees the pin, or the pinned thread sees the unlink.
// - Two threads that each hold back the same garbage. At least one sees that both have finished, and sweeps.
class Collector {
  struct Record;

 public:
  // One thread's registration with the collector. When the thread ends, its bag stays in the collector, and
  // other threads sweep the bag.
  class Participant {
   public:
    explicit Participant(Collector& collector) : collector_(collector), record_(collector.register_thread()) {
      current() = this;
    }
    Participant(const Participant&) = delete;
    Participant& operator=(const Participant&) = delete;
    ~Participant() {
      if (is_pinned()) {
        depth_ = 1;
        unpin();
      }
      if (current() == this) current() = nullptr;
      record_.in_use.store(false, std::memory_order_release);  // Pairs with the acquire in register_thread().
    }

    [[nodiscard]] bool is_pinned() const noexcept { return depth_ != 0; }

    // Pins nest. The epoch may have moved on before the pin is published. That is safe, because a pin of
    // an older epoch protects more garbage.
    void pin() noexcept {
      if (depth_++ == 0) record_.pinned_in.store(collector_.epoch_.load());
    }

    void unpin() noexcept {
      CELLS_ASSERT(is_pinned());
      if (--depth_ != 0) return;
      const uint64_t pinned_in = record_.pinned_in.exchange(kNotPinned);
      // If the epoch has not changed, nothing was retired that this pin could have held back.
      if (collector_.epoch_.load() != pinned_in) collector_.sweep_if_unblocked(pinned_in, record_);
    }

    void collect() noexcept { collector_.sweep(collector_.oldest_pin(), record_); }

   private:
    friend class Collector;

    static Participant*& current() noexcept {
      static thread_local Participant* participant = nullptr;
      return participant;
    }

    Collector& collector_;
    Record& record_;
    uint64_t depth_ = 0;
  };

  Collector() = default;
  Collector(const Collector&) = delete;
  Collector& operator=(const Collector&) = delete;
  ~Collector() {
    for (Record* record = records_.load(); record != &shared_;) delete std::exchange(record, record->next);
  }

  // May be called on any thread, whether or not it is a participant, and from a destructor.
  void retire(Garbage& garbage) noexcept {
    Participant* self = Participant::current();
    if (self != nullptr && &self->collector_ != this) self = nullptr;
    Record& own_record = self != nullptr ? self->record_ : shared_;
    counters::add(counters::kRetired);
    const uint64_t epoch = epoch_.fetch_add(1);
    garbage.retired_in_ = epoch;
    push(own_record, garbage, garbage);
    if (self == nullptr || !self->is_pinned()) sweep_if_unblocked(epoch, own_record);
  }

 private:
  static constexpr uint64_t kNotPinned = std::numeric_limits<uint64_t>::max();

  // A participant's shared state. Later threads reuse a record, and none is ever unlinked, so the list of
  // records is always safe to walk.
  struct alignas(tuning::kCacheLine) Record {
    sync::Atomic<uint64_t> pinned_in{kNotPinned};
    sync::Atomic<Garbage*> bag{nullptr};  // a stack that is only pushed to, or taken whole
    sync::Atomic<bool> in_use{true};
    Record* next = nullptr;
  };

  // A list of garbage that a sweep took from the bags but may not reclaim yet.
  struct Deferred {
    Garbage* first = nullptr;
    Garbage* last = nullptr;
    uint64_t oldest = kNotPinned;
  };

  Record& register_thread() {
    for (Record* record = records_.load(); record != nullptr; record = record->next) {
      if (!record->in_use.exchange(true, std::memory_order_acquire)) return *record;
    }
    auto* record = new Record();
    record->next = records_.load();
    while (!records_.compare_exchange_weak(record->next, record)) {
    }
    return *record;
  }

  // Returns the epoch of the oldest pin, or the current epoch if no thread is pinned. The epoch is read
  // before the pins. So the result spares all garbage that is retired during the scan, which a thread that
  // pinned behind the scan may have found.
  uint64_t oldest_pin() noexcept {
    uint64_t oldest = epoch_.load();
    for (Record* record = records_.load(); record != nullptr; record = record->next) {
      oldest = std::min(oldest, record->pinned_in.load());
    }
    return oldest;
  }

  // Sweeps unless a thread is still pinned in `epoch` or earlier, in which case that thread will sweep when
  // it unpins. Sweeping anyway would make every call walk all the garbage that a long pin holds back.
  void sweep_if_unblocked(uint64_t epoch, Record& own_record) noexcept {
    if (const uint64_t limit = oldest_pin(); limit > epoch) sweep(limit, own_record);
  }

  // Sweeps every bag. Garbage that was retired before `limit` is reclaimed, and the rest moves to the
  // caller's own bag.
  void sweep(uint64_t limit, Record& own_record) noexcept {
    Deferred deferred;
    for (Record* record = records_.load(); record != nullptr; record = record->next)
      sweep_bag(*record, limit, deferred);
    while (deferred.first != nullptr) {
      push(own_record, *deferred.first, *deferred.last);
      // A thread that unpinned while this garbage was out of the bags found nothing to sweep. So check again.
      limit = oldest_pin();
      if (limit <= deferred.oldest) return;
      deferred = {};
      sweep_bag(own_record, limit, deferred);
    }
  }

  static void sweep_bag(Record& record, uint64_t limit, Deferred& deferred) noexcept {
    if (record.bag.load() == nullptr) return;
    for (Garbage* next = record.bag.exchange(nullptr); next != nullptr;) {
      Garbage& garbage = *std::exchange(next, next->next_);
      if (garbage.retired_in_ < limit) {
        garbage.reclaim();
        counters::remove(counters::kRetired);
        continue;
      }
      garbage.next_ = std::exchange(deferred.first, &garbage);
      if (deferred.last == nullptr) deferred.last = &garbage;
      deferred.oldest = std::min(deferred.oldest, garbage.retired_in_);
    }
  }

  static void push(Record& record, Garbage& first, Garbage& last) noexcept {
    Garbage* top = record.bag.load(std::memory_order_relaxed);
    do {
      last.next_ = top;
    } while (!record.bag.compare_exchange_weak(top, &first));
  }

  Record shared_;  // for threads that are not participants
  alignas(tuning::kCacheLine) sync::Atomic<Record*> records_{&shared_};
  alignas(tuning::kCacheLine) sync::Atomic<uint64_t> epoch_{0};
};

}  // namespace cells
