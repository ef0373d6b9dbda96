// The CRC-32 of zlib, gzip and PNG. node:zlib has it only from Node 20.15.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>

namespace cells::persistence {

// It takes 16 bytes at a step, by the method known as slicing: table n gives the remainder of a byte that is
// followed by n zero bytes, and the remainders of the bytes in a step add up by exclusive or.
class Crc32 {
 public:
  void add(std::span<const std::byte> bytes) noexcept {
    const Tables& table = tables();
    const auto* at = reinterpret_cast<const uint8_t*>(bytes.data());
    uint32_t state = state_;
    size_t left = bytes.size();
    for (; left >= kStep; left -= kStep, at += kStep) {
      const auto four = [&](size_t from, uint32_t carried) {
        return table[15 - from][at[from] ^ (carried & 0xffU)] ^
               table[14 - from][at[from + 1] ^ (carried >> 8U & 0xffU)] ^
               table[13 - from][at[from + 2] ^ (carried >> 16U & 0xffU)] ^
               table[12 - from][at[from + 3] ^ (carried >> 24U)];
      };
      state = four(12, 0) ^ four(8, 0) ^ four(4, 0) ^ four(0, state);
    }
    for (; left > 0; --left) state = table[0][*at++ ^ (state & 0xffU)] ^ state >> 8U;
    state_ = state;
  }

  [[nodiscard]] uint32_t value() const noexcept { return ~state_; }

 private:
  static constexpr size_t kStep = 16;
  using Tables = std::array<std::array<uint32_t, 256>, kStep>;

  static const Tables& tables() noexcept {
    static const Tables all = make_tables();
    return all;
  }

  static Tables make_tables() noexcept {
    constexpr uint32_t kPolynomial = 0xedb8'8320;
    Tables all{};
    for (uint32_t byte = 0; byte < 256; ++byte) {
      uint32_t remainder = byte;
      for (auto& table : all) {
        for (int bit = 0; bit < 8; ++bit) remainder = remainder >> 1U ^ (remainder & 1U) * kPolynomial;
        table[byte] = remainder;
      }
    }
    return all;
  }

  uint32_t state_ = UINT32_MAX;
};

}  // namespace cells::persistence
