// Heap: the memory behind values, keys and tables, shared by all threads.
#pragma once

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <new>
#include <span>
#include <thread>

#include "core/base/checks.h"
#include "core/base/latch.h"
#include "core/base/thread.h"
#include "core/base/tuning.h"
#include "free_blocks.h"
#include "pages.h"

namespace cells {

// A general allocator is a poor fit for a shared cache. glibc gives each thread an arena, and a block that
// one thread frees goes back to the arena of the thread that allocated it. So when threads take turns to
// write, every arena grows towards the size of the whole cache. And the only way to make glibc return free
// pages, malloc_trim(), walks the heap of the entire process while it holds the arenas' locks.
//
// mimalloc also gives each thread its own pages, and an idle thread keeps what other threads have freed
// there. In a trial on Linux x64, eight threads took turns to overwrite random entries of a 64 MiB cache,
// each writing twice as many entries as it held. Three seconds later, this much was resident, with default
// settings:
//
//   entries        this heap   mimalloc 3.4.1   glibc 2.36
//   2 to 6 KB      68 MiB      148 MiB          378 MiB
//   25 to 75 KB    70 MiB      250 MiB          261 MiB
//
// This heap has one pool of blocks, so any thread reuses what any other thread has freed. The blocks are cut
// from regions, which are mapped as needed. When much of the heap is free, a background thread returns the
// free pages to the system, and then ends.
//
// Invariants:
// - No system call is made under the latch. While the pages of a free block are being returned, the block
//   is out of the free lists and looks as if it were in use, so nothing can take it or merge with it.
// - is_purging_ is true from the free that makes a purge due until a check finds that none is due. So at
//   most one thread purges, and no due purge is forgotten.
class Heap final : Runnable {
 public:
  explicit Heap(StartThread start = start_thread) noexcept : start_(start) {}
  Heap(const Heap&) = delete;
  Heap& operator=(const Heap&) = delete;

  // Fills the start of `blocks` with blocks of `size` bytes, which comes from Block::size_for() and is at
  // most Block::kMaxSize. Returns how many there are, which is at least 1.
  size_t take(size_t size, std::span<Block*> blocks) {
    CELLS_ASSERT(size <= Block::kMaxSize && size % Block::kAlignment == 0);
    for (Block* region = nullptr;; region = &map_region(size)) {
      const LatchGuard guard(latch_);
      if (region != nullptr) free_.add(*region, 0);
      size_t count = 0;
      for (; count < blocks.size() && (blocks[count] = free_.take(size)) != nullptr; ++count) {
        used_ += blocks[count]->size();
      }
      peak_ = std::max(peak_, used_);
      if (count != 0) return count;
    }
  }

  void give_back(std::span<Block* const> blocks) noexcept {
    {
      const LatchGuard guard(latch_);
      for (Block* block : blocks) {
        used_ -= block->size();
        free_.add(*block, block->size());
      }
      if (is_purging_ || !is_purge_due()) [[likely]] {
        return;
      }
      is_purging_ = true;
    }
    if (start_(*this)) return;
    while (purge()) {
    }
  }

 private:
  // A region has padding that aligns the first payload, and ends with a header of size 0.
  static constexpr size_t kPadding = Block::kAlignment - sizeof(Block);
  static constexpr size_t kRegionOverhead = kPadding + sizeof(Block);

  // Returns the single block of a new region.
  static Block& map_region(size_t size) {
    const size_t bytes = std::max(size + kRegionOverhead, tuning::kRegionSize);
    std::byte* region = pages::map(bytes);
    if (region == nullptr) throw std::bad_alloc();
    auto& block = *reinterpret_cast<Block*>(region + kPadding);
    block.starts_region = true;
    block.resize(bytes - kRegionOverhead);
    return block;
  }

  // A full cache always has some holes, which it soon fills again. Returning those would only cause page
  // faults. So a purge is due when the heap has shrunk, or when the holes are a large part of the heap.
  [[nodiscard]] bool is_purge_due() const noexcept CELLS_REQUIRES(latch_) {
    const size_t dirty = free_.dirty_bytes();
    if (dirty <= tuning::kKeptFreeBytes) return false;
    return dirty > used_ / 4 || peak_ - used_ > std::max(tuning::kKeptFreeBytes, peak_ / 64);
  }

  // The delay lets a program that frees and allocates in turn reuse its pages, and lets a burst of frees end.
  void run() noexcept override {
    do {
      std::this_thread::sleep_for(tuning::kPurgeDelay);
    } while (purge());
  }

  // If a purge is still due, gives the pages of the blocks that are dirty now back to the system.
  // Returns false if no purge was due.
  bool purge() noexcept {
    size_t count = 0;
    {
      const LatchGuard guard(latch_);
      is_purging_ = is_purge_due();
      if (!is_purging_) return false;
      count = free_.dirty_count();
      peak_ = used_;
    }
    while (count-- > 0 && purge_oldest()) {
    }
    return true;
  }

  bool purge_oldest() noexcept {
    Block* block = nullptr;
    bool is_region = false;
    {
      const LatchGuard guard(latch_);
      block = free_.take_oldest_dirty();
      if (block == nullptr) return false;
      is_region = block->fills_its_region();
    }
    if (is_region) {
      pages::unmap(block->start() - kPadding, block->size() + kRegionOverhead);
    } else {
      pages::discard(block->payload(), block->size() - sizeof(Block));
      const LatchGuard guard(latch_);
      free_.add(*block, 0);
    }
    return true;
  }

  const StartThread start_;
  alignas(tuning::kCacheLine) Latch latch_;
  bool is_purging_ CELLS_GUARDED_BY(latch_) = false;
  // The bytes in blocks that have been taken, and the most that there have been since the last purge.
  size_t used_ CELLS_GUARDED_BY(latch_) = 0;
  size_t peak_ CELLS_GUARDED_BY(latch_) = 0;
  FreeBlocks free_ CELLS_GUARDED_BY(latch_);
};

}  // namespace cells
