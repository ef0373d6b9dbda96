// Reads a key from the registers or from an argument, and hashes it.
#include "keys.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>
#include <limits>
#include <random>
#include <string>

#include "binding/runtime/exports.h"
#include "core/table/siphash.h"

namespace cells {
namespace {

// Seeded once for the process, since every thread must find a key in the same shard.
const SipHash& hasher() {
  static const SipHash hash = [] {
    std::random_device random;
    const auto draw = [&random] { return uint64_t{random()} << 32U | random(); };
    return SipHash(draw(), draw());
  }();
  return hash;
}

// Copies the call's first argument into the context, as Latin-1 if it can be, so that a key has one encoding.
void stage_string(Call& call, size_t length) {
  std::u16string& units = call.context.long_key.units;
  if (length > kMaxKeyLength) fail_argument("The key is too long.");
  units.resize(length);
  size_t copied = 0;
  if (napi_get_value_string_utf16(call.context.env, call.argument(0), units.data(), length + 1, &copied) !=
      napi_ok) {
    fail_argument("The key must be a string.");
  }
  unsigned all_bits = 0;
  for (const char16_t unit : units) all_bits |= unit;
  call.context.long_key.is_wide = all_bits > 0xffU;
  if (all_bits > 0xffU) return;
  std::string& latin1 = call.context.long_key.latin1;
  latin1.resize(length);
  std::transform(units.begin(), units.end(), latin1.begin(),
                 [](char16_t unit) { return static_cast<char>(unit); });
}

void stage_long_key(Call& call) { stage_string(call, call.integer(Register::kFirst)); }

constexpr std::array kOperations = {Operation{"stageLongKey", run<stage_long_key>}};
const Exports kExports(kOperations);

}  // namespace

// Two keys can have the same bytes in different encodings, such as a number and an 8-character string. The
// encoding is mixed into the hash, because the eviction policy remembers evicted keys by their hashes alone.
Key key_of(KeyEncoding encoding, std::span<const std::byte> bytes) {
  constexpr uint64_t kSalt = 0x9e37'79b9'7f4a'7c15;
  return {hasher()(bytes) + kSalt * static_cast<uint64_t>(encoding), encoding, bytes};
}

Key staged_key(const Call& call) {
  auto& buffer = call.context.registers.get().key;
  const uint64_t size = call.integer(Register::kKey);
  if (size <= kShortKeyLength) return key_of(KeyEncoding::kLatin1, std::span(buffer).first(size));
  if (size == kNumberKey) {
    // As in a Map, every NaN is one key, and -0 is the same key as 0. Adding 0 turns -0 into 0.
    const double given = call.number(Register::kKeyNumber);
    const double number = std::isnan(given) ? std::numeric_limits<double>::quiet_NaN() : given + 0.0;
    std::memcpy(buffer.data(), &number, sizeof number);
    return key_of(KeyEncoding::kNumber, std::span(buffer).first(sizeof number));
  }
  const LongKey& key = call.context.long_key;
  return key.is_wide ? key_of(KeyEncoding::kWide, std::as_bytes(std::span(key.units)))
                     : key_of(KeyEncoding::kLatin1, std::as_bytes(std::span(key.latin1)));
}

std::optional<Key> key_argument(Call& call) {
  double number = 0;
  size_t length = 0;
  if (napi_get_value_double(call.context.env, call.argument(0), &number) == napi_ok) {
    call.set(Register::kKey, kNumberKey);
    call.set(Register::kKeyNumber, number);
  } else if (napi_get_value_string_utf16(call.context.env, call.argument(0), nullptr, 0, &length) ==
             napi_ok) {
    stage_string(call, length);
    call.set(Register::kKey, kLongKey);
  } else {
    return std::nullopt;
  }
  return staged_key(call);
}

napi_value key_value(const Call& call, const Key& key) {
  const void* data = key.bytes.data();
  if (key.encoding == KeyEncoding::kWide)
    return call.text({static_cast<const char16_t*>(data), key.bytes.size() / 2});
  napi_value value = nullptr;
  if (key.encoding == KeyEncoding::kLatin1) {
    napi_create_string_latin1(call.context.env, static_cast<const char*>(data), key.bytes.size(), &value);
  } else {
    double number = 0;
    std::memcpy(&number, data, sizeof number);
    napi_create_double(call.context.env, number, &value);
  }
  if (value == nullptr) throw std::bad_alloc();
  return value;
}

}  // namespace cells
