// The keys of a Table, and the base class of the nodes that store them.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <memory>
#include <new>
#include <span>
#include <utility>

#include "core/base/counted.h"
#include "core/base/counters.h"
#include "core/base/intrusive.h"
#include "core/base/tuning.h"
#include "core/heap/memory.h"

namespace cells {

// Equal keys have equal bytes. A string is kWide (UTF-16) only if Latin-1 cannot hold it, -0 is stored as 0,
// and every NaN as the same NaN.
enum class KeyEncoding : uint8_t { kNumber, kLatin1, kWide };

// A key, whose bytes belong to the caller or to a node. The empty string's bytes may have a null address,
// which memcpy and memcmp do not allow.
struct Key {
  // bits 0-4    the shard
  // bits 5-10   the home bucket: where a search within a segment starts
  // bits 11-26  the tag, which a slot stores so that a search can skip most other keys' nodes
  // bits 32-63  the position, whose leading bits pick the segment
  uint64_t hash;
  KeyEncoding encoding;
  std::span<const std::byte> bytes;
};

constexpr size_t shard_of(uint64_t hash) noexcept { return hash % tuning::kShards; }
constexpr size_t home_of(uint64_t hash) noexcept { return hash >> 5U; }
constexpr uint64_t tag_of(uint64_t hash) noexcept { return hash >> 11U & 0xffffU; }
constexpr uint64_t position_of(uint64_t hash) noexcept { return hash >> 32U; }

// A table's slots and a map's reader slots keep a tag in the bits above an address. Memory whose address
// needs those bits counts as a failed allocation.
inline bool is_taggable(const void* address) noexcept {
  return reinterpret_cast<uintptr_t>(address) >> kAddressBits == 0;
}

// For most keys, a call of memcmp would cost more than the comparison.
inline bool are_equal(const std::byte* left, const std::byte* right, size_t size) noexcept {
  constexpr size_t kWord = sizeof(uint64_t);
  const auto match_at = [&](size_t at) { return std::memcmp(left + at, right + at, kWord) == 0; };
  if (size >= kWord && size <= 2 * kWord) return match_at(0) && match_at(size - kWord);
  return size == 0 || std::memcmp(left, right, size) == 0;
}

// The base class of a table's nodes. The bytes of the key follow the Node, in the same allocation.
template <class Node>
class Keyed : public Hook {
 public:
  struct Deleter {
    void operator()(Node* node) const noexcept { destroy(node); }
  };
  using Owned = std::unique_ptr<Node, Deleter>;

  Keyed(const Keyed&) = delete;
  Keyed& operator=(const Keyed&) = delete;

  static size_t size_with(const Key& key) noexcept { return sizeof(Node) + key.bytes.size(); }

  // Node's constructor must not throw.
  template <class... Args>
  static Owned make(const Key& key, Args&&... args) {
    void* block = memory::allocate(size_with(key));
    Owned node(new (block) Node(std::forward<Args>(args)...));
    node->hash_ = key.hash;
    node->size_ = static_cast<uint32_t>(key.bytes.size());
    node->encoding_ = static_cast<uint32_t>(key.encoding);
    if (!key.bytes.empty()) {
      std::memcpy(static_cast<std::byte*>(block) + sizeof(Node), key.bytes.data(), key.bytes.size());
    }
    counters::add(counters::kBytes, size_with(key));
    if (!is_taggable(block)) throw std::bad_alloc();
    return node;
  }

  static void destroy(Hook* hook) noexcept {
    Node* node = static_cast<Node*>(hook);
    counters::remove(counters::kBytes, size_with(node->key()));
    node->~Node();
    memory::deallocate(node);
  }

  [[nodiscard]] uint64_t hash() const noexcept { return hash_; }

  [[nodiscard]] Key key() const noexcept {
    return {hash_,
            static_cast<KeyEncoding>(encoding_),
            {reinterpret_cast<const std::byte*>(static_cast<const Node*>(this) + 1), size_}};
  }

  [[nodiscard]] bool has(const Key& other) const noexcept {
    return hash_ == other.hash && static_cast<KeyEncoding>(encoding_) == other.encoding &&
           size_ == other.bytes.size() && are_equal(key().bytes.data(), other.bytes.data(), size_);
  }

 private:
  friend Node;
  Keyed() = default;
  ~Keyed() = default;

  uint64_t hash_ = 0;
  // A key has at most 128 KiB. Sharing a word leaves four bytes of padding, which a Node can use.
  uint32_t size_ : 24 = 0;
  uint32_t encoding_ : 8 = 0;
};

}  // namespace cells
