// Output: the part of a file that has been produced, and that JavaScript has yet to collect.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <span>
#include <type_traits>
#include <vector>

#include "core/base/counted.h"
#include "core/base/object.h"
#include "format.h"

namespace cells::persistence {

// Small things are copied in. Large contents stay where they are, behind a reference to their owner, so the
// memory that this takes does not depend on the size of a value.
class Output {
 public:
  struct Mark {
    size_t bytes;
    size_t blocks;
  };

  [[nodiscard]] bool empty() const noexcept { return bytes_.empty(); }

  template <class T>
  void fixed(T value) {
    static_assert(std::is_trivially_copyable_v<T>);
    raw(std::as_bytes(std::span(&value, 1)));
  }

  void record(Record type) { bytes_.push_back(static_cast<std::byte>(type)); }

  // Unsigned LEB128.
  void uint(uint64_t value) {
    for (; value > 0x7f; value >>= 7U) bytes_.push_back(static_cast<std::byte>(value | 0x80U));
    bytes_.push_back(static_cast<std::byte>(value));
  }

  // The size, and then the bytes.
  void sized(std::span<const std::byte> bytes) {
    uint(bytes.size());
    raw(bytes);
  }

  // The same, for bytes that last as long as `owner`.
  void sized(std::span<const std::byte> bytes, Object& owner) {
    if (bytes.size() <= kLongestCopy) return sized(bytes);
    uint(bytes.size());
    blocks_.push_back({bytes_.size(), bytes, Ref<Object>::share(&owner)});
  }

  [[nodiscard]] Mark mark() const noexcept { return {bytes_.size(), blocks_.size()}; }

  // Takes back all that was added since the mark. There must have been no drain() since then.
  void rewind(Mark mark) {
    bytes_.resize(mark.bytes);
    blocks_.resize(mark.blocks);
  }

  // Moves as much as fits to `target`, and returns the size of that.
  size_t drain(std::span<std::byte> target) noexcept {
    size_t size = 0;
    const auto copy = [&](std::span<const std::byte> source) {
      const size_t count = std::min(source.size(), target.size() - size);
      if (count != 0) std::memcpy(&target[size], source.data(), count);
      size += count;
      return count;
    };
    for (; next_block_ < blocks_.size(); ++next_block_) {
      Block& block = blocks_[next_block_];
      next_byte_ += copy(std::span(bytes_).first(block.position).subspan(next_byte_));
      block.rest = block.rest.subspan(copy(block.rest));
      if (!block.rest.empty()) return size;
      block.owner = {};
    }
    next_byte_ += copy(std::span(bytes_).subspan(next_byte_));
    if (next_byte_ < bytes_.size()) return size;
    bytes_.clear();
    blocks_.clear();
    next_byte_ = next_block_ = 0;
    return size;
  }

 private:
  static constexpr size_t kLongestCopy = 1024;

  struct Block {
    // How many of bytes_ come before the block.
    size_t position = 0;
    std::span<const std::byte> rest;
    Ref<Object> owner;
  };

  void raw(std::span<const std::byte> bytes) {
    if (bytes.empty()) return;
    const size_t size = bytes_.size();
    bytes_.resize(size + bytes.size());
    std::memcpy(&bytes_[size], bytes.data(), bytes.size());
  }

  std::vector<std::byte> bytes_;
  std::vector<Block> blocks_;
  size_t next_byte_ = 0;
  size_t next_block_ = 0;
};

}  // namespace cells::persistence
