// The current load of each key of one shard, and the refreshes that have failed there.
#pragma once

#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

#include "core/base/checks.h"
#include "core/base/clock.h"
#include "core/base/intrusive.h"
#include "core/load/load.h"
#include "core/table/key.h"
#include "core/table/key_table.h"

namespace cells {

// A load of one key. It has its own copy of the key, since it may run on after a write has taken the key
// away.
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

// Loads are kept apart from the entries, so nothing counts, evicts or expires them. Every method needs the
// shard's latch.
class LoadTable {
 public:
  // The key's current load, which is running, or null.
  [[nodiscard]] Load* find(const Key& key) const noexcept {
    const Node* node = nodes_.find(key);
    return node == nullptr ? nullptr : node->load.get();
  }

  // When the last refresh of the key's entry failed, or minus infinity.
  [[nodiscard]] Time last_failure(const Key& key) const noexcept {
    const Node* node = nodes_.find(key);
    return node == nullptr ? -kNever : node->failed_at;
  }

  // The key must have no current load. If this throws, nothing has changed.
  Ref<Load> start(const Key& key, const LoadRequest& request) {
    Ref<Load> load = make<KeyLoad>(request, key);
    Node* node = nodes_.find(key);
    if (node == nullptr) node = &nodes_.join(key);
    CELLS_ASSERT(!node->load);
    node->load = load;
    ++started_;
    return load;
  }

  // Forgets a load that is ending, so that a new load of its key may start. A write may have done so already.
  void remove(const KeyLoad& load) noexcept {
    if (Node* node = node_of(load)) nodes_.leave(*node);
  }

  // The same for a refresh that failed. The time stays until the entry is written or removed, or the next
  // load ends.
  void remove_failed_refresh(const KeyLoad& load, Time time) noexcept {
    if (Node* node = node_of(load)) {
      node->load = {};
      node->failed_at = time;
    }
  }

  // For a key whose entry has been evicted or has expired. Neither is a write, so a load goes on.
  void forget_failure(const Key& key) noexcept {
    if (Node* node = nodes_.find(key); node != nullptr && !node->load) nodes_.leave(*node);
  }

  // For a key that has been written or removed.
  void invalidate(const Key& key) noexcept {
    if (Node* node = nodes_.find(key)) invalidate(*node);
  }

  // The same for every key that `matches`.
  template <class Matches>
  void invalidate_all(Matches matches) noexcept {
    // The table must not change during the walk.
    List<Node> matching;
    nodes_.for_each([&](Node& node) {
      if (matches(node.key())) matching.push_back(node);
    });
    while (Node* node = matching.front()) {
      matching.remove(*node);
      invalidate(*node);
    }
  }

  void count_failure() noexcept { ++failed_; }
  [[nodiscard]] uint64_t started() const noexcept { return started_; }
  [[nodiscard]] uint64_t failed() const noexcept { return failed_; }
  [[nodiscard]] size_t size() const noexcept { return nodes_.size(); }

 private:
  struct Node : Keyed<Node> {
    uint32_t users = 0;
    // Null between a failed refresh and the next load.
    Ref<Load> load;
    Time failed_at = -kNever;
  };

  [[nodiscard]] Node* node_of(const KeyLoad& load) const noexcept {
    Node* node = nodes_.find(load.key());
    return node != nullptr && node->load.get() == &load ? node : nullptr;
  }

  void invalidate(Node& node) noexcept {
    if (node.load) node.load->invalidate();
    // An initialiser keeps its key, so that a second one cannot start beside it.
    if (!node.load || node.load->rules() == LoadRules::kFetch) nodes_.leave(node);
  }

  KeyTable<Node> nodes_;
  uint64_t started_ = 0;
  uint64_t failed_ = 0;
};

}  // namespace cells
