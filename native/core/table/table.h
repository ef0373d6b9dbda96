// Table: the hash table under the keyed cells. It has one writer at a time, and readers that take no lock.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <new>
#include <utility>
#include <vector>

#include "core/base/checks.h"
#include "core/base/intrusive.h"
#include "core/base/sync.h"
#include "core/heap/memory.h"
#include "key.h"
#include "segment.h"

namespace cells {

// Extendible hashing (Fagin and others, 1979). A key's position is the top 32 bits of its hash. A directory
// of depth d has 2^d words, and the leading d bits of a position pick the word that points to the key's
// segment. The table grows and shrinks by copying one or two segments, so no write pays for the whole table.
//
// Invariants:
// - A segment of depth s covers one aligned range of 2^(32 - s) positions. s is at most the directory's
//   depth, and every directory word in that range points to the segment.
// - A new segment or directory is filled before it is published.
// - A segment or directory never changes after it has been replaced. A reader that is still in the old copy
//   therefore sees a state that the table had at some time during the read.
// - The table owns its nodes, but a write frees nothing. Each node, segment and directory that a write
//   unlinks goes to the caller's RetireList. See Readers for when a map may free that list.
//
// An example, in which an insert finds segment B full:
//
//   step                                                   directory
//   at first, with depth 1                                 [A, B]
//   B's depth equals the directory's, so that is doubled   [A, A, B, B]
//   B's nodes are copied to B0 and B1, by their next bit   [A, A, B, B]
//   B0 is published                                        [A, A, B0, B]
//   B1 is published, and B is retired                      [A, A, B0, B1]
//
// Only then does the new node go into B0 or B1. So at every step, a reader finds the same nodes in B as in
// the copies.
//
// kStore is the memory order of the writer's stores. Readers needs sequential consistency. A table that is
// only read under its latch may use relaxed stores.
template <class Node, std::memory_order kStore = std::memory_order_seq_cst>
class Table {
 public:
  // One more than the last position.
  static constexpr uint64_t kEnd = uint64_t{1} << 32U;

  Table() = default;
  Table(const Table&) = delete;
  Table& operator=(const Table&) = delete;
  ~Table() {
    RetireList retired;
    clear(retired);
  }

  [[nodiscard]] Node* find(const Key& key) const noexcept {
    Directory* directory = directory_.load();
    return directory == nullptr ? nullptr
                                : TableSegment::find(directory->word_at(position_of(key.hash)).load(), key);
  }

  // Visits the nodes from `position` to the end of that position's segment, and returns the position after
  // the segment. A walk from 0 to kEnd covers each position once, however the table changes between calls.
  template <class Visit>
  uint64_t visit_from(uint64_t position, Visit visit) const {
    Directory* directory = directory_.load();
    if (directory == nullptr) return kEnd;
    TableSegment& segment = directory->segment_at(position);
    segment.for_each([&](Node& node) {
      if (position_of(node.hash()) >= position) visit(node);
    });
    return (position | (span_of(segment.depth()) - 1)) + 1;
  }

  // Only the writer may call the rest. The owner of the table must hold a latch that excludes other writers.

  // The key must be absent. If this throws, the table has the same nodes as before.
  Node& insert(typename Node::Owned node, RetireList& retired) {
    const uint64_t position = position_of(node->hash());
    if (directory_.load(std::memory_order_relaxed) == nullptr) [[unlikely]] {
      auto segment = TableSegment::make(0, 0);
      Directory* first = Directory::make(0);
      first->words()[0].store(segment.release()->word(), std::memory_order_relaxed);
      directory_.store(first, kStore);
    }
    while (directory().segment_at(position).is_full()) [[unlikely]] {
        grow(position, retired);
      }
    directory().segment_at(position).insert(*node);
    return *node.release();
  }

  // The old node must not be in a List, because the RetireList reuses its links.
  void replace(Node& old, typename Node::Owned node, RetireList& retired) noexcept {
    directory().segment_at(position_of(old.hash())).replace(old, *node.release());
    retired.add(old, Node::destroy);
  }

  // The node must not be in a List, for the same reason.
  void erase(Node& node, RetireList& retired) noexcept {
    const uint64_t position = position_of(node.hash());
    TableSegment& segment = directory().segment_at(position);
    segment.erase(node);
    retired.add(node, Node::destroy);
    if (segment.is_sparse() && !(segment.is_smallest() && segment.depth() == 0)) shrink(position, retired);
  }

  void clear(RetireList& retired) noexcept {
    if (Directory* old = directory_.exchange(nullptr)) retired.add(*old, destroy_all);
  }

  // Whether this object in a RetireList is all that clear() took from a table, and so may be large.
  static bool is_whole_table(const Hook& retired) noexcept { return retired.free == destroy_all; }

  // Frees a list that contains whole tables, and frees their nodes in the order of their addresses. In the
  // order of their hashes, every step would miss the cache several times, and no page would be freed early.
  static void free_in_address_order(Hook* chain) noexcept {
    std::vector<Node*, memory::Allocator<Node*>> nodes;
    {
      const RetireList retired(chain);
      size_t count = 0;
      for_each_table(chain, [&](Directory& table) {
        table.for_each_segment([&](TableSegment& segment) { count += segment.count(); });
      });
      try {
        nodes.reserve(count);
      } catch (const std::bad_alloc&) {
        return;  // The list frees the nodes in the slower order.
      }
      for_each_table(chain, [&](Directory& table) {
        table.for_each_segment(
            [&](TableSegment& segment) { segment.for_each([&](Node& node) { nodes.push_back(&node); }); });
        table.free = destroy_without_nodes;
      });
    }
    std::sort(nodes.begin(), nodes.end(), std::less<>());
    for (Node* node : nodes) Node::destroy(node);
  }

 private:
  using TableSegment = Segment<Node, kStore>;

  // How many positions a segment or a directory word of this depth covers.
  static constexpr uint64_t span_of(unsigned depth) noexcept { return kEnd >> depth; }

  // The header of a directory. Its 2^depth words follow in the same allocation.
  struct Directory : Hook {
    static Directory* make(unsigned depth) {
      const size_t size = size_t{1} << depth;
      auto* directory = new (memory::allocate(sizeof(Directory) + size * sizeof(Word))) Directory;
      directory->depth = depth;
      std::uninitialized_value_construct_n(directory->words(), size);
      if (is_taggable(directory)) return directory;
      destroy(directory);
      throw std::bad_alloc();
    }
    static void destroy(Hook* hook) noexcept { memory::deallocate(static_cast<Directory*>(hook)); }

    using Word = sync::Atomic<uint64_t>;
    Word* words() noexcept { return reinterpret_cast<Word*>(this + 1); }
    Word& word_at(uint64_t position) noexcept { return words()[position >> (32 - depth)]; }
    TableSegment& segment_at(uint64_t position) noexcept {
      return TableSegment::at(word_at(position).load());
    }

    // `visit` may destroy the segment.
    template <class Visit>
    void for_each_segment(Visit visit) {
      for (uint64_t position = 0; position < kEnd;) {
        TableSegment& segment = segment_at(position);
        position += span_of(segment.depth());
        visit(segment);
      }
    }

    unsigned depth = 0;
  };

  template <class Visit>
  static void for_each_table(Hook* chain, Visit visit) {
    for (Hook* hook = chain; hook != nullptr; hook = hook->next) {
      if (is_whole_table(*hook)) visit(*static_cast<Directory*>(hook));
    }
  }

  static void destroy_without_nodes(Hook* hook) noexcept {
    static_cast<Directory*>(hook)->for_each_segment(
        [](TableSegment& segment) { TableSegment::destroy(&segment); });
    Directory::destroy(hook);
  }

  static void destroy_all(Hook* hook) noexcept {
    static_cast<Directory*>(hook)->for_each_segment(
        [](TableSegment& segment) { segment.for_each([](Node& node) { Node::destroy(&node); }); });
    destroy_without_nodes(hook);
  }

  Directory& directory() noexcept { return *directory_.load(std::memory_order_relaxed); }

  // Relaxed, because no reader can see the new segment until install() publishes it.
  static void copy(Node& node, TableSegment& to) noexcept {
    to.template insert<std::memory_order_relaxed>(node);
  }

  // Points every directory word in the segment's range at the segment. `position` lies in that range.
  void install(typename TableSegment::Owned segment, uint64_t position) noexcept {
    CELLS_ASSERT(segment->depth() <= directory().depth);
    const uint64_t span = span_of(segment->depth());
    const uint64_t word = segment.release()->word();
    const uint64_t start = position & ~(span - 1);
    for (uint64_t at = start; at < start + span; at += span_of(directory().depth)) {
      directory().word_at(at).store(word, kStore);
    }
  }

  void resize_directory(unsigned depth, RetireList& retired) {
    Directory& old = directory();
    Directory* next = Directory::make(depth);
    for (uint64_t at = 0; at < kEnd; at += span_of(depth)) {
      next->word_at(at).store(old.word_at(at).load(std::memory_order_relaxed), std::memory_order_relaxed);
    }
    directory_.store(next, kStore);
    retired.add(old, Directory::destroy);
  }

  // Replaces the old segments with a single segment, sized for the number of their nodes.
  template <class... Segments>
  void rebuild(uint64_t position, unsigned depth, RetireList& retired, Segments&... old) {
    auto next = TableSegment::make(depth, (old.count() + ...));
    (old.for_each([&](Node& node) { copy(node, *next); }), ...);
    install(std::move(next), position);
    (retired.add(old, TableSegment::destroy), ...);
  }

  // Doubles the segment at `position`, or splits the segment if it has the largest size already.
  void grow(uint64_t position, RetireList& retired) {
    TableSegment& old = directory().segment_at(position);
    if (old.count() < TableSegment::kMaxCount) return rebuild(position, old.depth(), retired, old);
    const unsigned depth = old.depth() + 1;
    if (span_of(depth) == 0) throw std::bad_alloc();
    if (depth > directory().depth) resize_directory(depth, retired);
    auto low = TableSegment::make(depth, old.count());
    auto high = TableSegment::make(depth, old.count());
    const uint64_t half = span_of(depth);
    old.for_each([&](Node& node) { copy(node, (position_of(node.hash()) & half) == 0 ? *low : *high); });
    install(std::move(low), position & ~half);
    install(std::move(high), position | half);
    retired.add(old, TableSegment::destroy);
  }

  void shrink(uint64_t position, RetireList& retired) noexcept {
    try {
      while (merge(position, retired)) {
        if (can_halve_directory()) resize_directory(directory().depth - 1, retired);
      }
      TableSegment& segment = directory().segment_at(position);
      if (segment.is_sparse() && !segment.is_smallest()) rebuild(position, segment.depth(), retired, segment);
    } catch (const std::bad_alloc&) {
      return;  // A removal must not fail. The table just stays larger than it needs to be.
    }
  }

  // Merges the segment with its buddy (the other half of the same split) if they would half fill one segment.
  bool merge(uint64_t position, RetireList& retired) {
    TableSegment& segment = directory().segment_at(position);
    if (segment.depth() == 0) return false;
    TableSegment& buddy = directory().segment_at(position ^ span_of(segment.depth()));
    if (buddy.depth() != segment.depth() || 2 * (segment.count() + buddy.count()) > TableSegment::kMaxCount)
      return false;
    rebuild(position, segment.depth() - 1, retired, segment, buddy);
    return true;
  }

  // True if no segment is as deep as the directory.
  bool can_halve_directory() noexcept {
    CELLS_ASSERT(directory().depth > 0);
    const auto* words = directory().words();
    for (size_t index = 0; index < size_t{1} << directory().depth; index += 2) {
      if (words[index].load(std::memory_order_relaxed) != words[index + 1].load(std::memory_order_relaxed)) {
        return false;
      }
    }
    return true;
  }

  sync::Atomic<Directory*> directory_{nullptr};
};

}  // namespace cells
