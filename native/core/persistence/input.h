// Input: checked reads from one chunk of a file.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <exception>
#include <span>
#include <string>
#include <type_traits>

#include "format.h"

namespace cells::persistence {

// Thrown when a record's operands go on past the chunk. The record is then read again from the next chunk.
struct EndOfChunk : std::exception {};

// `flaw` says what is wrong unless `holds`.
inline void require(bool holds, const char* flaw) {
  if (!holds) throw BadFile(std::string("is damaged: ") + flaw);
}

[[noreturn]] inline void fail_cut_short() { throw BadFile("is cut short or damaged: it ends too soon"); }

class Input {
 public:
  // `left_in_file` counts from the start of the chunk.
  Input(std::span<const std::byte> chunk, uint64_t left_in_file) noexcept
      : chunk_(chunk.first(std::min<uint64_t>(chunk.size(), left_in_file))), left_in_file_(left_in_file) {}

  // All that has been read.
  [[nodiscard]] std::span<const std::byte> consumed() const noexcept { return chunk_.first(position_); }
  [[nodiscard]] uint64_t left_in_file() const noexcept { return left_in_file_ - position_; }
  [[nodiscard]] size_t left_in_chunk() const noexcept { return chunk_.size() - position_; }

  std::span<const std::byte> bytes(size_t count) {
    if (count > left_in_chunk()) throw EndOfChunk();
    position_ += count;
    return chunk_.subspan(position_ - count, count);
  }

  template <class T>
  T fixed() {
    static_assert(std::is_trivially_copyable_v<T>);
    T value{};
    std::memcpy(&value, bytes(sizeof value).data(), sizeof value);
    return value;
  }

  // Unsigned LEB128, of at most eight bytes.
  uint64_t uint() {
    uint64_t value = 0;
    for (unsigned shift = 0;; shift += 7) {
      require(shift < 56, "a number is too long");
      const uint64_t byte = fixed<uint8_t>();
      value |= (byte & 0x7fU) << shift;
      if (byte <= 0x7f) return value;
    }
  }

  // The size of some bytes that follow. It is at most `most`, and the file has that many left.
  uint64_t size(uint64_t most) {
    const uint64_t count = uint();
    require(count <= most, "a size is over its limit");
    if (count > left_in_file()) fail_cut_short();
    return count;
  }

 private:
  const std::span<const std::byte> chunk_;
  const uint64_t left_in_file_;
  size_t position_ = 0;
};

}  // namespace cells::persistence
