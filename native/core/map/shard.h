// The part of a map that one latch guards.
#pragma once

#include <cstdint>

#include "core/base/checks.h"
#include "core/base/latch.h"
#include "core/base/tuning.h"
#include "eviction.h"
#include "expiry.h"
#include "load_table.h"
#include "usage.h"

namespace cells {

// The latch also guards writes to the shard's hash table. Store keeps that table elsewhere, because readers
// use it, and must stay off the cache lines that every write changes.
struct alignas(tuning::kCacheLine) Shard {
  Latch latch;
  // Of the entries in the table, including those that have expired.
  Totals totals CELLS_GUARDED_BY(latch);
  // A fetch that hits an old entry reads this without the latch. Writers reach it through Store::LockedShard.
  LoadTable loads;
  ExpiryHeap expiry CELLS_GUARDED_BY(latch);
  uint64_t evictions CELLS_GUARDED_BY(latch) = 0;
  uint64_t expirations CELLS_GUARDED_BY(latch) = 0;
  // size() and stats() have counted the entries whose deadline is no later than this as expired.
  Time counted_until CELLS_GUARDED_BY(latch) = Entry::kExpired;
  // A read that misses uses this without the latch. Writers reach it through Store::LockedShard.
  Eviction eviction;
};

}  // namespace cells
