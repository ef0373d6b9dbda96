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
  explicit SnapshotCache(napi_env env) noexcept : env_(env) {}
  SnapshotCache(const SnapshotCache&) = delete;
  SnapshotCache& operator=(const SnapshotCache&) = delete;
  ~SnapshotCache() {
    for (const auto& [serial, reference] : references_) napi_delete_reference(env_, reference);
  }

  // Null if there is none.
  napi_value recall(uint64_t serial) const noexcept {
    const auto found = references_.find(serial);
    return found == references_.end() ? nullptr : target_of(found->second);
  }

  void remember(uint64_t serial, napi_value snapshot) {
    if (references_.size() >= sweep_at_) sweep();
    napi_ref& reference = references_[serial];
    if (reference != nullptr) napi_delete_reference(env_, reference);
    if (napi_create_reference(env_, snapshot, 0, &reference) != napi_ok) references_.erase(serial);
  }

  void forget(uint64_t serial) noexcept {
    if (const auto found = references_.find(serial); found != references_.end()) {
      napi_delete_reference(env_, found->second);
      references_.erase(found);
    }
  }

 private:
  static constexpr size_t kFirstSweep = 1024;

  napi_value target_of(napi_ref reference) const noexcept {
    napi_value target = nullptr;
    napi_get_reference_value(env_, reference, &target);
    return target;
  }

  void sweep() noexcept {
    std::erase_if(references_, [&](const auto& pair) {
      return target_of(pair.second) == nullptr && napi_delete_reference(env_, pair.second) == napi_ok;
    });
    sweep_at_ = std::max(kFirstSweep, 2 * references_.size());
  }

  napi_env env_;
  std::unordered_map<uint64_t, napi_ref> references_;
  size_t sweep_at_ = kFirstSweep;
};

}  // namespace cells
