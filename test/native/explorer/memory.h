// The scenario's heap and stacks, and what each byte's history says about races and lifetimes.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <span>

#include "explorer.h"

namespace explorer {

// For each thread, its last step that happens before this point. Steps count from 1.
struct VectorClock {
  std::array<uint16_t, kThreads> steps{};

  void join(const VectorClock& other) {
    for (unsigned thread = 0; thread < kThreads; ++thread) {
      steps[thread] = std::max(steps[thread], other.steps[thread]);
    }
  }
};

class Memory {
 public:
  enum class Access : uint8_t { kRead, kWrite, kFree };

  void reset() {
    ++run_;
    used_ = {};
    live_blocks_ = 0;
  }

  std::span<std::byte> stack(unsigned thread) { return areas_[thread].stack; }
  [[nodiscard]] bool contains(const void* address) const { return offset(address) < sizeof areas_; }
  [[nodiscard]] size_t live_blocks() const { return live_blocks_; }

  // Each thread has its own heap, so an address does not depend on the schedule. None is used twice.
  void* allocate(unsigned thread, size_t size, size_t alignment) {
    const size_t start = (used_[thread] + sizeof size + alignment - 1) / alignment * alignment;
    used_[thread] = start + size;
    std::byte* block = &areas_[thread].heap.at(start + size) - size;
    std::memcpy(block - sizeof size, &size, sizeof size);
    std::memset(block, 0xa5, size);
    ++live_blocks_;
    return block;
  }

  // These two return the fault, or null.

  const char* free(void* block, unsigned thread, const VectorClock& clock) {
    size_t size = 0;
    std::memcpy(&size, static_cast<std::byte*>(block) - sizeof size, sizeof size);
    --live_blocks_;
    return access(block, size, Access::kFree, thread, clock);
  }

  const char* access(const void* address, size_t size, Access kind, unsigned thread,
                     const VectorClock& clock) {
    for (History& byte : std::span(histories_).subspan(offset(address), size)) {
      if (byte.run != run_) byte = {.run = run_};
      if (byte.freed) return "use after free";
      if (byte.written_at > clock.steps[byte.writer]) return "data race with an earlier write";
      if (kind == Access::kRead) {
        byte.read_at[thread] = clock.steps[thread];
        continue;
      }
      for (unsigned reader = 0; reader < kThreads; ++reader) {
        if (byte.read_at[reader] > clock.steps[reader]) return "data race with an earlier read";
      }
      byte.writer = static_cast<uint8_t>(thread);
      byte.written_at = clock.steps[thread];
      byte.freed = kind == Access::kFree;
    }
    return nullptr;
  }

 private:
  struct alignas(4096) Area {
    std::array<std::byte, size_t{128} << 10U> stack;
    std::array<std::byte, size_t{32} << 10U> heap;
  };

  struct History {
    uint32_t run = 0;  // An older run's history counts as none.
    uint16_t written_at = 0;
    uint8_t writer = 0;
    bool freed = false;
    std::array<uint16_t, kThreads> read_at{};
  };

  [[nodiscard]] size_t offset(const void* address) const {
    return reinterpret_cast<uintptr_t>(address) - reinterpret_cast<uintptr_t>(areas_.data());
  }

  std::array<Area, kThreads> areas_;
  std::array<History, sizeof areas_> histories_;
  std::array<size_t, kThreads> used_;
  size_t live_blocks_;
  uint32_t run_;
};

}  // namespace explorer
