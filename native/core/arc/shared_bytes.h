// SharedBytes: a block of bytes that every thread views in place, with no copy.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <span>

#include "core/base/counters.h"
#include "core/base/value.h"
#include "core/heap/memory.h"
#include "core/heap/pages.h"

namespace cells {

class SharedBytes final : public Object {
 public:
  static constexpr bool serves(Kind kind) noexcept { return kind == Kind::kSharedBytes; }

  explicit SharedBytes(size_t size)
      : Object(Kind::kSharedBytes),
        bytes_(static_cast<std::byte*>(memory::allocate_zeroed(size))),
        size_(size) {
    counters::add(counters::kValues);
    counters::add(counters::kBytes, sizeof(SharedBytes) + size_);
  }

  ~SharedBytes() override {
    if (keep_mapped_.load(std::memory_order_relaxed)) {
      pages::discard(bytes_, size_);
    } else {
      memory::deallocate_zeroed(bytes_);
    }
    counters::remove(counters::kValues);
    counters::remove(counters::kBytes, sizeof(SharedBytes) + size_);
  }

  std::span<std::byte> bytes() noexcept { return {bytes_, size_}; }
  Item peek() noexcept override { return {}; }
  size_t external_size() noexcept override { return size_; }
  [[nodiscard]] uint64_t retained_size() const noexcept override { return sizeof(SharedBytes) + size_; }

  // Called when a view may outlive the last owner. The destructor then releases the pages but keeps the
  // addresses valid for good. Relaxed, because the caller's later release() publishes the flag.
  void keep_mapped() noexcept { keep_mapped_.store(true, std::memory_order_relaxed); }

 private:
  std::byte* const bytes_;
  const size_t size_;
  std::atomic<bool> keep_mapped_{false};
};

}  // namespace cells
