// Thresholds and sizes. Test builds define ATOMIC_CELLS_TINY, which shrinks each threshold that guards a
// rare path, so that tests take that path all the time. The model checker also defines
// ATOMIC_CELLS_TINY_POOLS, whose sizes are too small for a real program.
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>

namespace cells::tuning {

#ifdef ATOMIC_CELLS_TINY
inline constexpr bool kTiny = true;
#else
inline constexpr bool kTiny = false;
#endif

// Whether values, keys and tables come from operator new instead of the Heap. Sanitizers and the model
// checker must see each allocation, and one test program must make each allocation fail.
#if defined(ATOMIC_CELLS_TINY) || defined(ATOMIC_CELLS_SYSTEM_ALLOCATOR)
inline constexpr bool kSystemAllocator = true;
#else
inline constexpr bool kSystemAllocator = false;
#endif

// The least that the Heap maps at a time, the free bytes that it never returns to the system, and how long it
// waits before it returns the rest.
inline constexpr size_t kRegionSize = kTiny ? 256 << 10 : 4 << 20;
inline constexpr size_t kKeptFreeBytes = kTiny ? 32 << 10 : 1 << 20;
inline constexpr std::chrono::milliseconds kPurgeDelay{kTiny ? 0 : 50};

// How many references an AtomicArc adds to its value's count in advance, for loads to take, and how many
// of them loads may take before one of those loads refills the reserve.
inline constexpr uint64_t kReservedRefs = kTiny ? 3 : 1U << 15U;
inline constexpr uint64_t kRefillAt = (kReservedRefs + 1) / 2;

// Rounds of spinning before a thread parks for a lock or permits, and the pauses in the first. Each round is
// twice as long as the last. Looking more often would only take the lock's cache line from its holder.
inline constexpr unsigned kLockSpinRounds = kTiny ? 1 : 3;
inline constexpr unsigned kFirstSpin = kTiny ? 2 : 96;

// The times of FairQueue's policy, which core/waiting/fair_queue.h explains.
// How long a waiter may be overtaken before it has a reservation, which idles a lock until the waiter runs.
inline constexpr std::chrono::milliseconds kOvertakingPeriod{kTiny ? 0 : 1};
// How long a woken event loop has to poll. A request for several permits has longer, since the permits would
// otherwise have to accumulate again.
inline constexpr std::chrono::milliseconds kResponseTime{2};
inline constexpr std::chrono::milliseconds kResponseTimeOfLargeRequest{32};
// The same for a blocked thread, and for an event loop that has been overtaken for kStarvationTime.
inline constexpr std::chrono::milliseconds kLongResponseTime{1200};
inline constexpr std::chrono::milliseconds kStarvationTime{2000};
// An event loop's first bounded block lasts 1 ms, and this many later ones are each twice as long.
inline constexpr unsigned kBoundedBlockDoublings = 4;
// Over all its waits, an event loop spends at most one part in this many on bounded blocks.
inline constexpr unsigned kBoundedBlockShare = 5;
// While permits accumulate for a waiter and are kept from others, it is woken this long after each poll.
inline constexpr std::chrono::milliseconds kLivenessInterval{32};

// The most delayed messages that one step of a channel makes ready, and the most that it copies for a
// snapshot.
inline constexpr uint64_t kPromotionBatch = kTiny ? 1 : 256;
inline constexpr uint64_t kSnapshotBatch = kTiny ? 1 : 1024;
// How many messages that came out of order a MessageHeap gathers before it sorts them.
inline constexpr uint64_t kUnsortedMessages = kTiny ? 3 : 512;
// The milliseconds by which the monitor puts off making messages ready that no receiver is waiting for.
inline constexpr double kPromotionLag = 5;
// The bounds of a channel's timer, in milliseconds. The lower one lets other threads have the mutex between
// two batches. The monitor's sleep does not count suspend, so the upper one bounds how late it is after a
// resume.
inline constexpr double kShortestTimer = 0.05;
inline constexpr double kLongestTimer = 1000;

// The rounds of spinning before a thread yields for a latch.
inline constexpr unsigned kSpinRounds = kTiny ? 1 : 4;
// How many pause instructions a latch's first round of spinning has. Each later round has twice as many.
inline constexpr unsigned kFirstLatchSpin = kTiny ? 1 : 8;
// How often a latch's waiter yields before it sleeps, and the lengths of its first and its longest sleep.
inline constexpr unsigned kLatchYields = kTiny ? 0 : 16;
inline constexpr std::chrono::microseconds kFirstLatchSleep{50};
inline constexpr std::chrono::microseconds kLongestLatchSleep{1000};

// The most shards that a keyed cell has. A bounded map has fewer if each shard's share of the bounds would
// otherwise fall below these numbers of entries or bytes.
inline constexpr size_t kShards = kTiny ? 2 : 32;
inline constexpr size_t kEntriesPerShard = kTiny ? 1 : 128;
inline constexpr size_t kBytesPerShard = kTiny ? 128 : 2 << 20;

// The shape of a hash table. A bucket's slots fill a cache line. A segment counts as full once it averages
// kNodesPerBucket, before its slots run out, which keeps probes short.
#ifdef ATOMIC_CELLS_TINY_POOLS
inline constexpr size_t kSlotsPerBucket = 1;
inline constexpr size_t kNodesPerBucket = 1;
inline constexpr size_t kBucketsPerSegment = 2;
#else
inline constexpr size_t kSlotsPerBucket = kTiny ? 2 : 7;
inline constexpr size_t kNodesPerBucket = kTiny ? 2 : 5;
inline constexpr size_t kBucketsPerSegment = kTiny ? 8 : 64;
#endif

// The most expired entries that one write to a map removes, and the milliseconds by which writes put that
// work off, so that a batch can gather.
inline constexpr size_t kReapBatch = kTiny ? 2 : 32;
inline constexpr double kReapLag = kTiny ? 0 : 1;

// clear(), size() and a map's destructor leave their freeing to the background thread if it concerns more
// entries or bytes than this. A reader does so if it has been handed more objects than kReaderFrees.
inline constexpr size_t kCallerFrees = kTiny ? 2 : 1024;
inline constexpr size_t kCallerFreeBytes = 16 << 20;
inline constexpr size_t kReaderFrees = kTiny ? 2 : 64;

// metrics() counts at most this many of a map's expired entries that await the background thread. That bounds
// a scrape's cost when a large map expires all at once.
inline constexpr size_t kExpiredPerScrape = 16384;

// The backlog at which the background thread takes no more garbage. A cleared map adds 1 for each shard.
inline constexpr size_t kMaxBacklog = kTiny ? 4 : 256;

// The version words that all maps share: see core/map/local_copies.h.
#ifdef ATOMIC_CELLS_TINY_POOLS
inline constexpr size_t kMapVersionWords = 2;
#else
inline constexpr size_t kMapVersionWords = kTiny ? 16 : 16384;
#endif

// If a map has more entries than this, clear() advances every version word instead of visiting the entries.
inline constexpr size_t kMostEntriesInvalidatedSingly = kTiny ? 2 : 1024;

// The most entries that a search for a victim looks at in one shard, and its rounds before any will do.
inline constexpr size_t kEvictionSteps = kTiny ? 2 : 128;
inline constexpr size_t kEvictionRounds = kTiny ? 1 : 4;

// A map whose shards average fewer entries than this compares all of them to choose a victim.
inline constexpr size_t kFewEntriesPerShard = kTiny ? 2 : 48;

// The smallest table of ghosts, so that a shard of a few large entries does not keep resizing its table.
inline constexpr size_t kFewestGhostBuckets = kTiny ? 1 : 4;

// The keys for which a KeyedMutex remembers that their holder died.
#ifdef ATOMIC_CELLS_TINY_POOLS
inline constexpr size_t kAbandonedKeys = 1;
#else
inline constexpr size_t kAbandonedKeys = 1024;
#endif

// The last generation of a slot in the pointer table or a handle table. The slot is then never reused, so
// that no raw pointer or handle can recur.
inline constexpr uint64_t kSlotLives = kTiny ? 64 : (1U << 24U) - 1;

// How many versions a VersionedCell counts in one version word. It then moves to a new word, and the old
// word is never reused.
inline constexpr uint64_t kVersionsPerWord = kTiny ? 2 : 1U << 29U;

// A SlotPool grows by chunks, up to 2^27 slots. Tiny pools are for tests that build one per schedule.
#ifdef ATOMIC_CELLS_TINY_POOLS
inline constexpr size_t kSlotsPerChunk = 8;
inline constexpr size_t kMaxChunks = 4;
#else
// @shared
inline constexpr size_t kSlotsPerChunk = 8192;
inline constexpr size_t kMaxChunks = 16384;
#endif

// Mutexes shared out among all wait queues, by address. A prime, so that alignment favours none.
inline constexpr size_t kQueueMutexes = kTiny ? 3 : 127;

inline constexpr size_t kCacheLine = 64;

}  // namespace cells::tuning
