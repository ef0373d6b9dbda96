// Releases the handles inside snapshots once they have been collected, without a turn of the event loop.
#pragma once

#include <node_api.h>

#include <algorithm>
#include <cstddef>
#include <new>
#include <vector>

#include "handle_table.h"

namespace cells {

// A program cannot dispose of a handle that belongs to a snapshot, so only garbage collection ends it. A
// finalizer would need the event loop, which never turns in a worker of a default Piscina pool. But the
// collector clears a weak reference by itself. So each such handle has one, and adding a handle also checks
// some of the others, in rotation.
class NestedHandles {
 public:
  NestedHandles(napi_env env, HandleTable& handles) noexcept : env_(env), handles_(handles) {}
  NestedHandles(const NestedHandles&) = delete;
  NestedHandles& operator=(const NestedHandles&) = delete;
  ~NestedHandles() {
    for (const Watched& each : watched_) napi_delete_reference(env_, each.resource);
  }

  // `handle` is released some time after `resource` has been collected. `size` is its object's external size.
  void add(Handle handle, napi_value resource, size_t size) {
    // Adding a large object checks more of the others. Otherwise a large collected object could stay
    // unreleased for long, while the rotation went through many small live ones.
    check(kLeastChecks + size / kBytesPerCheck);
    Watched& added = watched_.emplace_back(Watched{handle, nullptr});
    if (napi_create_reference(env_, resource, 0, &added.resource) == napi_ok) return;
    watched_.pop_back();
    throw std::bad_alloc();
  }

  void check_all() noexcept {
    next_ = 0;
    check(watched_.size());
  }

  [[nodiscard]] size_t count() const noexcept { return watched_.size(); }

 private:
  static constexpr size_t kLeastChecks = 4;
  static constexpr size_t kBytesPerCheck = 4096;

  struct Watched {
    Handle handle;
    napi_ref resource;
  };

  void check(size_t most) noexcept {
    for (size_t left = std::min(most, watched_.size()); left != 0; --left) {
      if (next_ >= watched_.size()) next_ = 0;
      Watched& each = watched_[next_];
      napi_value resource = nullptr;
      if (napi_get_reference_value(env_, each.resource, &resource) != napi_ok || resource != nullptr) {
        ++next_;
        continue;
      }
      if (HandleTable::Entry* entry = handles_.find(each.handle)) handles_.release(*entry);
      napi_delete_reference(env_, each.resource);
      each = watched_.back();
      watched_.pop_back();
    }
  }

  napi_env env_;
  HandleTable& handles_;
  std::vector<Watched> watched_;
  size_t next_ = 0;
};

}  // namespace cells
