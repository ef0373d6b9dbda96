// Segment: a small open-addressed hash table of fixed size. A Table is a directory of segments.
#pragma once

#include <array>
#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <new>
#include <utility>

#include "core/base/checks.h"
#include "core/base/intrusive.h"
#include "core/base/sync.h"
#include "core/base/tuning.h"
#include "core/heap/memory.h"
#include "key.h"

namespace cells {

// A node goes in the first free slot at or after its home bucket. One writer may change the segment while
// any number of readers search it.
//
// Invariants:
// - A node never moves within a segment, so a reader cannot miss a node that stays.
// - A bucket's `overflow` is at least the number of nodes that were placed beyond the bucket because it was
//   full. A search ends at a bucket whose overflow is 0, so a removal needs no tombstone.
//
// kStore is the memory order of the writer's stores. See Table.
template <class Node, std::memory_order kStore>
class alignas(tuning::kCacheLine) Segment : public Hook {
 public:
  struct Deleter {
    void operator()(Segment* segment) const noexcept { destroy(segment); }
  };
  using Owned = std::unique_ptr<Segment, Deleter>;

  static constexpr size_t kMaxCount = tuning::kBucketsPerSegment * tuning::kNodesPerBucket;

  // Returns an empty segment with room for more than `count` nodes, or else a segment of the largest size.
  static Owned make(unsigned depth, size_t count) {
    size_t buckets = 1;
    while (buckets < tuning::kBucketsPerSegment && buckets * tuning::kNodesPerBucket <= count) buckets *= 2;
    // The allocation has room to spare, so that the segment can start at a cache line.
    const size_t size = sizeof(Segment) + buckets * sizeof(Bucket);
    size_t room = size + alignof(Segment) - 1;
    void* const block = memory::allocate(room);
    void* start = block;
    Owned segment(new (std::align(alignof(Segment), size, start, room)) Segment(block, depth, buckets - 1));
    if (!is_taggable(start)) throw std::bad_alloc();
    return segment;
  }

  static void destroy(Hook* hook) noexcept { memory::deallocate(static_cast<Segment*>(hook)->block_); }

  // The segment as the directory stores it. With the mask in this word, a reader never loads the segment's
  // header, whose cache line every write changes.
  //
  // bits 0-5   the number of buckets - 1
  // bits 6-47  the segment's address
  [[nodiscard]] uint64_t word() const noexcept { return reinterpret_cast<uintptr_t>(this) | mask_; }
  static Segment& at(uint64_t word) noexcept { return *reinterpret_cast<Segment*>(word & ~kMaskBits); }

  static Node* find(uint64_t word, const Key& key) noexcept {
    const size_t mask = word & kMaskBits;
    for (size_t step = 0; step <= mask; ++step) {
      const Bucket& bucket = at(word).buckets()[(home_of(key.hash) + step) & mask];
      const BucketScan scan(bucket, tag_of(key.hash), std::make_index_sequence<tuning::kSlotsPerBucket>());
      for (unsigned matches = scan.matches; matches != 0; matches &= matches - 1) {
        Node* node = node_in(scan.words[static_cast<size_t>(std::countr_zero(matches))]);
        if (node != nullptr && node->has(key)) return node;
      }
      if (bucket.overflow.load() == 0) break;
    }
    return nullptr;
  }

  template <class Visit>
  void for_each(Visit visit) {
    for (size_t index = 0; index <= mask_; ++index) {
      for (const auto& slot : buckets()[index].slots) {
        if (const uint64_t word = slot.load()) visit(*node_in(word));
      }
    }
  }

  // How many leading bits the positions of this segment's nodes have in common.
  [[nodiscard]] unsigned depth() const noexcept { return depth_; }

  // Only the writer may call the rest.

  [[nodiscard]] size_t count() const noexcept { return count_; }
  [[nodiscard]] bool is_full() const noexcept { return count_ >= (mask_ + 1) * tuning::kNodesPerBucket; }
  [[nodiscard]] bool is_sparse() const noexcept {
    return 4 * count_ <= (mask_ + 1) * tuning::kNodesPerBucket;
  }
  [[nodiscard]] bool is_smallest() const noexcept { return mask_ == 0; }

  template <std::memory_order kOrder = kStore>
  void insert(Node& node) noexcept {
    CELLS_ASSERT(!is_full());
    ++count_;
    probe(node.hash(), 0, 1).store(slot_for(node), kOrder);
  }

  void replace(const Node& old, Node& node) noexcept {
    CELLS_ASSERT(old.hash() == node.hash());
    probe(old.hash(), slot_for(old), 0).store(slot_for(node), kStore);
  }

  void erase(const Node& node) noexcept {
    --count_;
    // The slot is cleared before the overflow counts fall. Otherwise one reader could miss the node, and a
    // later reader could still find it.
    auto& slot = probe(node.hash(), slot_for(node), 0);
    slot.store(0, kStore);
    for (size_t index = home_of(node.hash()); !buckets()[index & mask_].owns(slot); ++index) {
      buckets()[index & mask_].add_overflow(-1);
    }
  }

 private:
  using Slot = sync::Atomic<uint64_t>;

  struct alignas(tuning::kCacheLine) Bucket {
    // bits 0-47   the node, or 0
    // bits 48-63  the tag of the node's hash
    std::array<Slot, tuning::kSlotsPerBucket> slots;
    sync::Atomic<uint64_t> overflow;

    [[nodiscard]] bool owns(const Slot& slot) const noexcept {
      return &slot >= &slots.front() && &slot <= &slots.back();
    }
    void add_overflow(int change) noexcept {
      overflow.store(overflow.load(std::memory_order_relaxed) + static_cast<uint64_t>(change), kStore);
    }
  };

  // A copy of a bucket's slots, and a bit mask of the slots that have a given tag. The scan has no branch,
  // because a mispredicted branch costs more than comparing every slot.
  struct BucketScan {
    template <size_t... kIndex>
    BucketScan(const Bucket& bucket, uint64_t tag, std::index_sequence<kIndex...> /*slots*/) noexcept
        : words{bucket.slots[kIndex].load()...},
          matches(((unsigned{words[kIndex] >> kAddressBits == tag} << kIndex) | ...)) {}

    std::array<uint64_t, tuning::kSlotsPerBucket> words;
    unsigned matches;
  };

  static constexpr uint64_t kMaskBits = tuning::kCacheLine - 1;
  static_assert(tuning::kBucketsPerSegment <= tuning::kCacheLine);

  Segment(void* block, unsigned depth, size_t mask) noexcept : block_(block), depth_(depth), mask_(mask) {
    std::uninitialized_value_construct_n(buckets(), mask + 1);
  }

  Bucket* buckets() noexcept { return reinterpret_cast<Bucket*>(this + 1); }

  static Node* node_in(uint64_t word) noexcept {
    return reinterpret_cast<Node*>(word & ((uint64_t{1} << kAddressBits) - 1));
  }
  static uint64_t slot_for(const Node& node) noexcept {
    return reinterpret_cast<uintptr_t>(&node) | tag_of(node.hash()) << kAddressBits;
  }

  // Returns the first slot that holds `word`, starting at the hash's home bucket. Such a slot must exist.
  // Adds `change` to the overflow count of each bucket that the search goes past.
  Slot& probe(uint64_t hash, uint64_t word, int change) noexcept {
    for (size_t index = home_of(hash);; ++index) {
      CELLS_ASSERT(index - home_of(hash) <= mask_);
      Bucket& bucket = buckets()[index & mask_];
      for (Slot& slot : bucket.slots) {
        if (slot.load(std::memory_order_relaxed) == word) return slot;
      }
      if (change != 0) bucket.add_overflow(change);
    }
  }

  void* const block_;
  const unsigned depth_;
  const size_t mask_;
  size_t count_ = 0;
};

}  // namespace cells
