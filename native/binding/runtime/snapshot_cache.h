// This thread's decoded copy of each shared value, for as long as JavaScript keeps that copy alive.
#pragma once

#include <node_api.h>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <unordered_map>

namespace cells {

// The references are Node-API's weak ones. A WeakRef would not do: it keeps its target until the event
// loop turns, so a loop that never yields would keep every value that it had read.
class SnapshotCache {
 public:
  struct Copy {
    // Null if there is none.
    napi_value value = nullptr;
    // Part of it cannot be frozen. A WeakSet of these would add a fifth to a small value's round trip.
    bool has_mutable_parts = false;
  };

  explicit SnapshotCache(napi_env env) noexcept : env_(env) {}
  SnapshotCache(const SnapshotCache&) = delete;
  SnapshotCache& operator=(const SnapshotCache&) = delete;
  ~SnapshotCache() {
    forget(latest_serial_);
    for (const auto& [serial, entry] : older_) napi_delete_reference(env_, entry.reference);
  }

  [[nodiscard]] Copy recall(uint64_t serial) const noexcept {
    if (serial == latest_serial_) return copy_in(latest_);
    const auto found = serial > highest_older_ ? older_.end() : older_.find(serial);
    return found == older_.end() ? Copy() : copy_in(found->second);
  }

  void remember(uint64_t serial, Copy copy) {
    forget(serial);
    if (latest_.reference != nullptr) {
      if (older_.size() >= sweep_at_) sweep();
      older_.emplace(latest_serial_, latest_);
      highest_older_ = std::max(highest_older_, latest_serial_);
    }
    latest_serial_ = serial;
    latest_ = {nullptr, copy.has_mutable_parts};
    napi_create_reference(env_, copy.value, 0, &latest_.reference);
  }

  void forget(uint64_t serial) noexcept {
    if (serial == latest_serial_) {
      if (latest_.reference != nullptr) napi_delete_reference(env_, latest_.reference);
      latest_serial_ = 0;
      latest_ = {};
    } else if (serial <= highest_older_) {
      if (const auto node = older_.extract(serial)) napi_delete_reference(env_, node.mapped().reference);
    }
  }

 private:
  static constexpr size_t kFirstSweep = 1024;

  struct Entry {
    napi_ref reference = nullptr;
    bool has_mutable_parts = false;
  };

  [[nodiscard]] Copy copy_in(const Entry& entry) const noexcept {
    Copy copy{nullptr, entry.has_mutable_parts};
    if (entry.reference != nullptr) napi_get_reference_value(env_, entry.reference, &copy.value);
    return copy;
  }

  void sweep() noexcept {
    std::erase_if(older_, [&](const auto& pair) {
      const Entry& entry = pair.second;
      return copy_in(entry).value == nullptr && napi_delete_reference(env_, entry.reference) == napi_ok;
    });
    sweep_at_ = std::max(kFirstSweep, 2 * older_.size());
  }

  napi_env env_;
  // Most values are newer than all before them, and replace the latest. Those never touch the map.
  uint64_t latest_serial_ = 0;
  Entry latest_;
  uint64_t highest_older_ = 0;
  std::unordered_map<uint64_t, Entry> older_;
  size_t sweep_at_ = kFirstSweep;
};

}  // namespace cells
