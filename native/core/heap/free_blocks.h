// The blocks of the Heap, and the lists in which it finds a free block of a given size.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "core/base/checks.h"
#include "core/base/intrusive.h"

namespace cells {

// The header that precedes each allocation. Blocks tile their region, so a block's size leads to the next
// block. A free block also ends with a copy of its size, which leads from the next block back to the free
// one. A region ends with a header of size 0, which is never free.
//
// The same bytes hold headers, links and payloads at different times, hence may_alias.
class [[gnu::may_alias]] Block {
  // The size in units of kAlignment. It is constant while the block is in use, so the block's owner may read
  // it without the heap's latch. For that reason it does not share a bit field with the flags.
  uint16_t low_units_;
  uint8_t high_units_;

 public:
  // Sizes include the header and are multiples of kAlignment. Each payload is aligned to kAlignment.
  static constexpr size_t kAlignment = 16;
  static constexpr size_t kMinSize = 32;
  static constexpr size_t kMaxSize = size_t{32} << 20U;

  bool is_free : 1;
  bool is_previous_free : 1;
  bool starts_region : 1;

  static constexpr size_t size_for(size_t payload) noexcept {
    return std::max((payload + sizeof(Block) + kAlignment - 1) & ~(kAlignment - 1), kMinSize);
  }
  static Block& of(void* payload) noexcept { return static_cast<Block*>(payload)[-1]; }

  [[nodiscard]] size_t size() const noexcept {
    return (size_t{high_units_} << 16U | low_units_) * kAlignment;
  }
  void resize(size_t bytes) noexcept {
    low_units_ = static_cast<uint16_t>(bytes / kAlignment);
    high_units_ = static_cast<uint8_t>(bytes / kAlignment >> 16U);
  }

  std::byte* start() noexcept { return reinterpret_cast<std::byte*>(this); }
  std::byte* payload() noexcept { return start() + sizeof(Block); }
  Block& next() noexcept { return *reinterpret_cast<Block*>(start() + size()); }
  bool fills_its_region() noexcept { return starts_region && next().size() == 0; }

  Block& free_previous() noexcept {
    CELLS_ASSERT(is_previous_free);
    return *reinterpret_cast<Block*>(start() - this[-1].size());
  }

  void set_free(bool free) noexcept {
    is_free = next().is_previous_free = free;
    if (free) (&next())[-1].resize(size());
  }
};
static_assert(sizeof(Block) == 4);

// Segregated fit, as in TLSF (Masmano and others, 2004): one list for each range of sizes, and a bitmap of
// the lists that are not empty. Taking a block splits it, and adding a block merges it with its free
// neighbours, both in constant time. So memory that held values of one size can hold values of any other.
//
// Invariants:
// - No two free blocks are adjacent.
// - A free block that contains a whole page records its dirty size: the length of a prefix beyond which its
//   pages are known to take up no RAM. The block is in the dirty list if that length is not 0. Any other free
//   block has nothing to return to the system, and counts as wholly dirty when it merges.
class FreeBlocks {
 public:
  // Returns a block of at least `size` bytes, and less than Block::kMinSize more. Null if none is free.
  Block* take(size_t size) noexcept {
    Block* block = find(size);
    if (block == nullptr) return nullptr;
    const size_t dirty = remove(*block);
    if (const size_t rest = block->size() - size; rest >= Block::kMinSize) {
      block->resize(size);
      block->next() = {};
      block->next().resize(rest);
      insert(block->next(), dirty - std::min(dirty, size));
    }
    return block;
  }

  // Makes a block free. Its first `dirty` bytes may take up RAM.
  void add(Block& freed, size_t dirty) noexcept {
    CELLS_ASSERT(!freed.is_free && dirty <= freed.size());
    Block* block = &freed;
    size_t size = freed.size();
    if (Block& next = freed.next(); next.is_free) {
      if (const size_t next_dirty = remove(next)) dirty = size + next_dirty;
      size += next.size();
    }
    if (freed.is_previous_free) {
      block = &freed.free_previous();
      const size_t previous_dirty = remove(*block);
      dirty = dirty == 0 ? previous_dirty : block->size() + dirty;
      size += block->size();
    }
    block->resize(size);
    insert(*block, dirty);
  }

  // The sum of the dirty sizes in the dirty list, and the length of that list.
  [[nodiscard]] size_t dirty_bytes() const noexcept { return dirty_bytes_; }
  [[nodiscard]] size_t dirty_count() const noexcept { return dirty_count_; }

  // Takes the whole of the block that has been in the dirty list for longest. Null if the list is empty.
  Block* take_oldest_dirty() noexcept {
    if (dirty_.front() == nullptr) return nullptr;
    Block& block = Block::of(reinterpret_cast<std::byte*>(dirty_.front()) - sizeof(Links));
    remove(block);
    return &block;
  }

 private:
  // No system has smaller pages.
  static constexpr size_t kPageSize = 4096;
  // Each doubling of the size is divided among 2^kListBits lists.
  static constexpr unsigned kListBits = 5;
  static constexpr size_t kLists = (std::bit_width(Block::kMaxSize / Block::kAlignment) - kListBits + 1)
                                   << kListBits;

  // The payload of a free block starts with its Links. If it has a whole page, a DirtyRecord follows.
  struct [[gnu::may_alias]] Links {
    Block* next;
    Block* previous;
  };
  struct DirtyRecord : Hook {
    size_t dirty;
  };
  static Links& links_of(Block& block) noexcept { return *reinterpret_cast<Links*>(block.payload()); }
  static DirtyRecord& record_of(Block& block) noexcept {
    return *reinterpret_cast<DirtyRecord*>(block.payload() + sizeof(Links));
  }

  static bool has_whole_page(Block& block) noexcept {
    const size_t before_page = (0 - reinterpret_cast<uintptr_t>(block.payload())) % kPageSize;
    return block.size() >= sizeof(Block) + before_page + kPageSize;
  }

  // Each size below 1 KiB has a list to itself.
  static size_t list_for(size_t size) noexcept {
    const size_t units = size / Block::kAlignment;
    const size_t shift = static_cast<size_t>(std::bit_width(units | size_t{1} << kListBits)) - kListBits - 1;
    return (shift << kListBits) + (units >> shift);
  }

  Block* find(size_t size) noexcept {
    // The list for this size may also hold smaller blocks. Its first block is tried because a cache of equal
    // values frees exactly the size that it needs next. Every block of a later list is large enough.
    const size_t list = list_for(size);
    if (heads_[list] != nullptr && heads_[list]->size() >= size) return heads_[list];
    uint64_t mask = ~uint64_t{1} << list % 64;
    for (size_t word = list / 64; word < occupied_.size(); ++word, mask = ~uint64_t{0}) {
      if (const uint64_t bits = occupied_[word] & mask) {
        return heads_[word * 64 + static_cast<size_t>(std::countr_zero(bits))];
      }
    }
    return nullptr;
  }

  void insert(Block& block, size_t dirty) noexcept {
    const size_t list = list_for(block.size());
    block.set_free(true);
    links_of(block) = {heads_[list], nullptr};
    if (heads_[list] != nullptr) links_of(*heads_[list]).previous = &block;
    heads_[list] = &block;
    occupied_[list / 64] |= uint64_t{1} << list % 64;
    if (!has_whole_page(block)) return;
    record_of(block).dirty = dirty;
    if (dirty == 0) return;
    dirty_.push_back(record_of(block));
    dirty_bytes_ += dirty;
    ++dirty_count_;
  }

  // Returns the block's dirty size.
  size_t remove(Block& block) noexcept {
    CELLS_ASSERT(block.is_free && !block.next().is_free && &block.next().free_previous() == &block);
    const size_t list = list_for(block.size());
    const auto [next, previous] = links_of(block);
    block.set_free(false);
    if (next != nullptr) links_of(*next).previous = previous;
    (previous != nullptr ? links_of(*previous).next : heads_[list]) = next;
    if (heads_[list] == nullptr) occupied_[list / 64] &= ~(uint64_t{1} << list % 64);
    if (!has_whole_page(block)) return block.size();
    const size_t dirty = record_of(block).dirty;
    if (dirty == 0) return 0;
    dirty_.remove(record_of(block));
    dirty_bytes_ -= dirty;
    --dirty_count_;
    return dirty;
  }

  std::array<uint64_t, (kLists + 63) / 64> occupied_{};
  List<DirtyRecord> dirty_;
  size_t dirty_bytes_ = 0;
  size_t dirty_count_ = 0;
  std::array<Block*, kLists> heads_{};
};

}  // namespace cells
