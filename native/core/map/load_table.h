// The current load of each key of one shard, and the refreshes that have failed there.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

#include "core/base/checks.h"
#include "core/base/clock.h"
#include "core/base/intrusive.h"
#include "core/load/load.h"
#include "core/table/key.h"
#include "core/table/table.h"

namespace cells {

// A load of one key. It has its own copy of the key, since it may outlive the key's node in the table.
class KeyLoad final : public Load {
 public:
  KeyLoad(const LoadRequest& request, const Key& key)
      : Load(request), hash_(key.hash), encoding_(key.encoding), bytes_(key.bytes.begin(), key.bytes.end()) {}

  [[nodiscard]] Key key() const noexcept { return {hash_, encoding_, bytes_}; }

 private:
  const uint64_t hash_;
  const KeyEncoding encoding_;
  const std::vector<std::byte> bytes_;
};

// Loads are kept apart from the entries, so nothing counts, evicts or expires them. Every method but
// delays_refresh() needs the shard's latch.
class LoadTable {
 public:
  // The key's current load, which is running, or null.
  [[nodiscard]] Load* find(const Key& key) const noexcept {
    const Node* node = node_of(key);
    return node == nullptr ? nullptr : node->load.get();
  }

  // Whether a refresh of the key is running and within its deadline, or failed less than one backoff ago. A
  // reader that has pinned the shard may call this without the latch. So the hits on a popular key do not
  // contend with each other while its source is slow or down.
  [[nodiscard]] bool delays_refresh(const Key& key, Time now, Time refresh_after) const noexcept {
    const Node* node = nodes_.find(key);
    if (node == nullptr) return false;
    return now < node->refreshing_until.load() ||
           now < node->failed_at.load() + std::min(refresh_after, kLongestBackoff);
  }

  // The key must have no current load. For a refresh, `refreshing_until` is the load's deadline on the map's
  // clock. If this throws, nothing has changed.
  Ref<Load> start(const Key& key, const LoadRequest& request, Time refreshing_until = -kNever) {
    Ref<Load> load = make<KeyLoad>(request, key);
    Node* node = node_of(key);
    if (node == nullptr) {
      node = &nodes_.insert(Node::make(key), retired_);
      ++size_;
    }
    CELLS_ASSERT(!node->load);
    node->load = load;
    if (refreshing_until != -kNever) node->refreshing_until.store(refreshing_until);
    ++started_;
    return load;
  }

  // Forgets a load that is ending, so that a new load of its key may start. A write may have done so already.
  void remove(const KeyLoad& load) noexcept {
    if (Node* node = node_of(load)) erase(*node);
  }

  // As remove(), for a refresh that failed at `time`. That time stays until the entry is written or removed,
  // or the next load ends.
  void remove_failed_refresh(const KeyLoad& load, Time time) noexcept {
    if (Node* node = node_of(load)) {
      node->load = {};
      node->failed_at.store(time);
      node->refreshing_until.store(-kNever);
    }
  }

  // For a key whose entry has been evicted or has expired. Neither is a write, so a load goes on.
  void forget_failure(const Key& key) noexcept {
    if (Node* node = node_of(key); node != nullptr && !node->load) erase(*node);
  }

  // For a key that has been written or removed.
  void invalidate(const Key& key) noexcept {
    if (Node* node = node_of(key)) invalidate(*node);
  }

  // The same for every key that `matches`.
  template <class Matches>
  void invalidate_all(Matches matches) noexcept {
    // The table must not change during the walk.
    List<Node> matching;
    for (uint64_t position = 0; size_ != 0 && position < Table<Node>::kEnd;) {
      position = nodes_.visit_from(position, [&](Node& node) {
        if (matches(node.key())) matching.push_back(node);
      });
    }
    while (Node* node = matching.front()) {
      matching.remove(*node);
      invalidate(*node);
    }
  }

  void count_failure() noexcept { ++failed_; }
  [[nodiscard]] uint64_t started() const noexcept { return started_; }
  [[nodiscard]] uint64_t failed() const noexcept { return failed_; }
  [[nodiscard]] size_t size() const noexcept { return size_; }

  // What the methods above have unlinked. Readers may still be using it, so the holder of the latch must take
  // it over, and retire it with the shard's other garbage.
  RetireList& retired() noexcept { return retired_; }

 private:
  // The most milliseconds between a failed refresh and the next.
  static constexpr Time kLongestBackoff = 1000;

  struct Node : Keyed<Node> {
    // Null between a failed refresh and the next load.
    Ref<Load> load;
    // The deadline of the running refresh, and the time of the last failed one. Minus infinity if none.
    AtomicDouble refreshing_until{-kNever};
    AtomicDouble failed_at{-kNever};
  };

  [[nodiscard]] Node* node_of(const Key& key) const noexcept {
    return size_ == 0 ? nullptr : nodes_.find(key);
  }

  void erase(Node& node) noexcept {
    nodes_.erase(node, retired_);
    --size_;
  }

  [[nodiscard]] Node* node_of(const KeyLoad& load) const noexcept {
    Node* node = node_of(load.key());
    return node != nullptr && node->load.get() == &load ? node : nullptr;
  }

  void invalidate(Node& node) noexcept {
    if (node.load) node.load->invalidate();
    // An initialiser keeps its key, so that a second one cannot start beside it.
    if (!node.load || node.load->rules() == LoadRules::kFetch) erase(node);
  }

  Table<Node> nodes_;
  size_t size_ = 0;
  RetireList retired_;
  uint64_t started_ = 0;
  uint64_t failed_ = 0;
};

}  // namespace cells
