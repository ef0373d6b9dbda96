// How values, keys and tables allocate: from a small cache of the thread's own, or else from the shared Heap.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <new>
#include <span>

#include "core/base/immortal.h"
#include "core/base/tuning.h"
#include "heap.h"
#include "pages.h"

namespace cells::memory {

// A thread's stock of small blocks, which spares most allocations the heap's latch. A thread uses the first
// cache that it constructs, until that cache is destroyed. A thread without one uses the heap directly.
class ThreadCache {
 public:
  static constexpr size_t kMaxSize = 1024;

  ThreadCache() noexcept {
    if (!tuning::kSystemAllocator && current() == nullptr) current() = this;
  }
  ThreadCache(const ThreadCache&) = delete;
  ThreadCache& operator=(const ThreadCache&) = delete;
  ~ThreadCache() {
    if (current() != this) return;
    current() = nullptr;
    for (Stock& stock : stocks_) flush(stock);
  }

  static ThreadCache*& current() noexcept {
    static thread_local ThreadCache* cache = nullptr;
    return cache;
  }

  Block& take(size_t size) {
    Stock& stock = stocks_[size / Block::kAlignment];
    if (stock.count == 0) [[unlikely]] {
      stock.count = immortal<Heap>().take(size, std::span(stock.blocks).first(capacity_for(size) / 2));
    }
    return *stock.blocks[--stock.count];
  }

  void give_back(Block& block) noexcept {
    Stock& stock = stocks_[block.size() / Block::kAlignment];
    if (stock.count == stock.blocks.size() || stock.count * block.size() >= kBytesPerStock) [[unlikely]] {
      flush(stock);
    }
    stock.blocks[stock.count++] = &block;
  }

 private:
  // With all its stocks full, a cache holds about 250 KiB.
  static constexpr size_t kBytesPerStock = 4096;
  static constexpr size_t kBlocksPerStock = 31;

  struct Stock {
    size_t count = 0;
    std::array<Block*, kBlocksPerStock> blocks{};
  };

  static size_t capacity_for(size_t size) noexcept {
    return std::min(kBlocksPerStock, kBytesPerStock / size);
  }

  static void flush(Stock& stock) noexcept {
    if (stock.count != 0) immortal<Heap>().give_back(std::span(stock.blocks).first(stock.count));
    stock.count = 0;
  }

  std::array<Stock, kMaxSize / Block::kAlignment + 1> stocks_;
};

namespace detail {

// The start of an allocation that has a mapping to itself. A block size of 0 tells deallocate() so.
struct Mapping {
  size_t size;
  uint32_t padding;
  Block block;
};
static_assert(sizeof(Mapping) == Block::kAlignment);

inline void* allocate_mapping(size_t size) {
  auto* mapping = reinterpret_cast<Mapping*>(pages::map(sizeof(Mapping) + size));
  if (mapping == nullptr) throw std::bad_alloc();
  mapping->size = sizeof(Mapping) + size;
  return mapping + 1;
}

}  // namespace detail

// Returns memory that is aligned to 16 bytes, or throws std::bad_alloc.
inline void* allocate(size_t size) {
  if constexpr (tuning::kSystemAllocator) return ::operator new(size);
  if (size > Block::kMaxSize - sizeof(Block)) return detail::allocate_mapping(size);
  const size_t block_size = Block::size_for(size);
  ThreadCache* cache = ThreadCache::current();
  if (cache != nullptr && block_size <= ThreadCache::kMaxSize) return cache->take(block_size).payload();
  Block* block = nullptr;
  immortal<Heap>().take(block_size, {&block, 1});
  return block->payload();
}

// May be called on any thread.
inline void deallocate(void* memory) noexcept {
  if constexpr (tuning::kSystemAllocator) return ::operator delete(memory);
  Block* block = &Block::of(memory);
  if (block->size() == 0) {
    auto* mapping = static_cast<detail::Mapping*>(memory) - 1;
    return pages::unmap(reinterpret_cast<std::byte*>(mapping), mapping->size);
  }
  ThreadCache* cache = ThreadCache::current();
  if (cache != nullptr && block->size() <= ThreadCache::kMaxSize) return cache->give_back(*block);
  immortal<Heap>().give_back({&block, 1});
}

// As allocate(), but the memory is zeroed, and is freed with deallocate_zeroed(). A large allocation gets
// new pages, which take up no RAM until they are used.
inline void* allocate_zeroed(size_t size) {
  if constexpr (tuning::kSystemAllocator) {
    if (void* memory = std::calloc(size + 1, 1)) return memory;
    throw std::bad_alloc();
  }
  constexpr size_t kWorthMapping = size_t{4} << 20U;
  return size >= kWorthMapping ? detail::allocate_mapping(size) : std::memset(allocate(size), 0, size);
}

inline void deallocate_zeroed(void* memory) noexcept {
  if constexpr (tuning::kSystemAllocator) return std::free(memory);
  deallocate(memory);
}

// For standard containers.
template <class T>
struct Allocator {
  using value_type = T;

  Allocator() = default;
  template <class Other>
  explicit Allocator(const Allocator<Other>& /*other*/) noexcept {}

  // NOLINTNEXTLINE(bugprone-sizeof-expression): T may be a pointer, and its size is meant
  T* allocate(size_t count) { return static_cast<T*>(memory::allocate(count * sizeof(T))); }
  void deallocate(T* array, size_t /*count*/) noexcept { memory::deallocate(array); }
  bool operator==(const Allocator& /*other*/) const noexcept { return true; }
};

}  // namespace cells::memory
