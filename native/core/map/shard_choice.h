// Brings a map back within its bounds, by choosing the shards that give up entries. eviction.h has the policy
// within a shard.
//
// Usually a shard has enough entries to stand for the whole map, and a writer evicts from its own key's
// shard. But the number of shards is fixed before any entry's size is known, so large values leave few in
// each. With 2 entries in a shard, two more keys that happen to hash there would evict an entry however new
// it was. So the writer then compares all the shards, and treats their small queues as one queue, and their
// main queues as another. That takes each latch in turn, which costs less than copying an average value.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>

#include "core/base/clock.h"
#include "core/base/tuning.h"
#include "entry.h"
#include "eviction.h"
#include "store.h"

namespace cells {

// The queues of all of a map's shards, seen as one pair. The front of a combined queue is the oldest
// entry among the fronts of the shards' queues.
class CombinedQueues {
 public:
  explicit CombinedQueues(std::span<const QueueSummary> shards) noexcept {
    for (size_t index = 0; index < shards.size(); ++index) {
      if (merge(summary_.small, shards[index].small)) small_front_shard_ = index;
      if (merge(summary_.main, shards[index].main)) main_front_shard_ = index;
      summary_.small_share += shards[index].small_share;
    }
    summary_.small_share /= static_cast<double>(shards.size());
  }

  [[nodiscard]] const QueueSummary& summary() const noexcept { return summary_; }

  [[nodiscard]] size_t shard_with_front_of(EvictionQueue queue) const noexcept {
    return queue == EvictionQueue::kSmall ? small_front_shard_ : main_front_shard_;
  }

 private:
  // True if `part` now gives the front of `whole`.
  static bool merge(QueueSummary::Queue& whole, const QueueSummary::Queue& part) noexcept {
    const size_t weight = whole.weight + part.weight;
    const bool is_older =
        part.has_candidate && (!whole.has_candidate || part.front_enqueued_at < whole.front_enqueued_at);
    if (is_older) whole = part;
    whole.weight = weight;
    return is_older;
  }

  QueueSummary summary_;
  size_t small_front_shard_ = 0;
  size_t main_front_shard_ = 0;
};

// Evicts until the map is within its bounds, but never the key just written, whose hash is `spared`.
//
// If the shards have few entries, the writer first compares them. Otherwise, or if that gives no victim, the
// writer goes round the shards, starting at its key's. For kEvictionRounds it skips a shard that has less
// than its share of the entries, or only entries in use. In the last round any entry will do. If even that
// finds none, the excess comes from later writers, who will evict for themselves.
inline void Store::evict(uint64_t spared, LazyTime& time) noexcept {
  const size_t selective = tuning::kEvictionRounds * shards_.size();
  const size_t few_entries = tuning::kFewEntriesPerShard * shards_.size();
  size_t failures = 0;
  for (size_t index = index_of(spared); usage_.exceeds(bounds_) && failures <= selective + mask_;) {
    // Every expired entry goes before any live one.
    if (time.has_reached(next_expiry_.earliest())) {
      if (sweep(index, time.get()) || !usage_.exceeds(bounds_)) continue;
    }
    const bool should_compare = failures == 0 && may_compare_shards() && usage_.entries() < few_entries;
    if (should_compare && evict_across_shards(spared)) continue;
    failures = evict_from(index, spared, failures >= selective) ? 0 : failures + 1;
    index = (index + 1) & mask_;
  }
}

// False if the shard offers no victim.
inline bool Store::evict_from(size_t index, uint64_t spared, bool any) noexcept {
  LockedShard shard(*this, index);
  Eviction& eviction = shard.eviction();
  // Keys reach all shards at the same rate, so a shard with fewer entries would evict them younger.
  if (!any && 32 * eviction.count() * shards_.size() < 31 * usage_.entries()) return false;
  Entry* victim = eviction.victim(spared, any, usage_.tick());
  if (victim != nullptr) shard.evict(*victim);
  return victim != nullptr;
}

// False if a bounded search finds no victim. The summaries are only hints, and hold no address. Other writers
// may change a shard once its latch is released, so a step examines whichever entry is then at the front.
inline bool Store::evict_across_shards(uint64_t spared) noexcept {
  std::array<QueueSummary, tuning::kShards> summaries;
  for (size_t index = 0; index <= mask_; ++index) {
    LockedShard shard(*this, index);
    shard.eviction().adapt();
    summaries[index] = shard.eviction().summarize(spared, usage_.tick());
  }
  for (size_t steps = tuning::kEvictionSteps; steps > 0; --steps) {
    const CombinedQueues queues({summaries.data(), shards_.size()});
    if (!queues.summary().has_candidate()) return false;
    const EvictionQueue queue = queues.summary().next_queue();
    LockedShard shard(*this, queues.shard_with_front_of(queue));
    // Each step has a tick of its own. If they tied, the search would examine one shard again and again.
    const Tick now = usage_.next_tick();
    if (Entry* victim = shard.eviction().examine(queue, spared, /*any=*/false, now)) {
      shard.evict(*victim);
      return true;
    }
    summaries[shard.index()] = shard.eviction().summarize(spared, now);
  }
  return false;
}

}  // namespace cells
