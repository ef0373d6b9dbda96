// Value: an immutable, reference-counted, encoded JavaScript value. Cells hold these, and an Arc is one.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <functional>
#include <memory>
#include <span>
#include <utility>
#include <vector>

#include "checks.h"
#include "core/heap/memory.h"
#include "counted.h"
#include "counters.h"
#include "object.h"
#include "sync.h"

namespace cells {

enum class Format : uint8_t { kUndefined, kNumber, kEncoded };

// A new object whose maker must fill in `bytes` before it shares the object.
template <class T>
struct Unfilled {
  Ref<T> object;
  std::span<std::byte> bytes;
};

// A Value is one allocation: this header, then the links, then bytes that only JavaScript interprets. A link
// is a reference to an Attachment, or to a cell, an Arc or a SharedBytes that is nested in the value. A value
// with links ends with the sum of their retained sizes.
class Value final : public Object {
 public:
  static constexpr size_t kMaxSize = size_t{256} << 20U;

  static constexpr bool serves(Kind kind) noexcept { return kind == Kind::kArc; }

  static Ref<Value> undefined() { return create(Format::kUndefined, {}, {}); }
  static Ref<Value> number(double number) {
    return create(Format::kNumber, std::as_bytes(std::span(&number, 1)), {});
  }
  // Moves the links in. There are at most kMaxSize bytes, and no more links than bytes.
  static Ref<Value> encoded(std::span<const std::byte> bytes, std::span<Ref<Object>> links) {
    return create(Format::kEncoded, bytes, links);
  }

  // As encoded(), for bytes that arrive in parts.
  static Unfilled<Value> allocate(size_t size, std::span<Ref<Object>> links) {
    return allocate(Format::kEncoded, size, links);
  }

  [[nodiscard]] Format format() const noexcept { return static_cast<Format>(format_); }
  [[nodiscard]] std::span<const Ref<Object>> links() const noexcept {
    return {reinterpret_cast<const Ref<Object>*>(this + 1), link_count_};
  }
  [[nodiscard]] std::span<const std::byte> bytes() const noexcept {
    return {reinterpret_cast<const std::byte*>(links().data() + link_count_), size_};
  }
  [[nodiscard]] double as_number() const noexcept {
    double number = 0;
    CELLS_ASSERT(size_ >= sizeof number);
    std::memcpy(&number, bytes().data(), sizeof number);
    return number;
  }
  inline Item peek() noexcept override;
  size_t external_size() noexcept override {
    size_t size = footprint();
    for (const Ref<Object>& link : links()) {
      if (link->kind() == Kind::kAttachment) size += link->external_size();
    }
    return size;
  }

  // The value itself and all that its links retain, however deeply nested.
  [[nodiscard]] uint64_t retained_size() const noexcept override {
    uint64_t linked = 0;
    if (link_count_ != 0) std::memcpy(&linked, bytes().data() + size_, sizeof linked);
    return footprint() + linked;
  }

  // The value's address in the pointer table, if it has one. See OptionCell for the states of this word.
  sync::Atomic<uint64_t>& address() noexcept { return address_; }

 private:
  struct Tail {
    size_t size;
  };
  static void* operator new(size_t header, Tail tail) { return memory::allocate(header + tail.size); }
  static void operator delete(void* value, Tail /*tail*/) { memory::deallocate(value); }
  // NOLINTNEXTLINE(misc-new-delete-overloads): its operator new is the one above.
  static void operator delete(void* value) { memory::deallocate(value); }

  static Ref<Value> create(Format format, std::span<const std::byte> bytes, std::span<Ref<Object>> links) {
    Unfilled<Value> value = allocate(format, bytes.size(), links);
    if (!bytes.empty()) std::memcpy(value.bytes.data(), bytes.data(), bytes.size());
    return std::move(value.object);
  }

  static Unfilled<Value> allocate(Format format, size_t size, std::span<Ref<Object>> links) {
    CELLS_ASSERT(size <= kMaxSize);
    const uint64_t linked = links.empty() ? 0 : retained_by(links);
    const Tail tail{tail_size(links.size(), size)};
    Ref<Value> value = Ref<Value>::adopt_new(new (tail) Value(format, size, links, linked));
    const std::span<std::byte> bytes(const_cast<std::byte*>(value->bytes().data()), size);
    return {std::move(value), bytes};
  }

  static size_t tail_size(size_t links, size_t bytes) noexcept {
    return links == 0 ? bytes : links * sizeof(Ref<Object>) + bytes + sizeof(uint64_t);
  }

  // An object counts once, however many of these links lead straight to it. An object that is reached through
  // two different Arcs counts twice, because telling would take a walk of the whole graph on every write.
  // Such a sum can double at each level of nesting, so it is capped.
  static uint64_t retained_by(std::span<const Ref<Object>> links) {
    constexpr uint64_t kCap = uint64_t{1} << 40U;
    if (links.size() == 1) return std::min(links[0]->retained_size(), kCap);
    std::vector<const Object*> counted;
    for (const Ref<Object>& link : links) {
      if (link->retained_size() != 0) counted.push_back(link.get());
    }
    std::sort(counted.begin(), counted.end(), std::less<>());
    counted.erase(std::unique(counted.begin(), counted.end()), counted.end());
    uint64_t sum = 0;
    for (const Object* object : counted) sum = std::min(sum + object->retained_size(), kCap);
    return sum;
  }

  Value(Format format, size_t size, std::span<Ref<Object>> links, uint64_t linked) noexcept
      : Object(Kind::kArc),
        size_(static_cast<uint32_t>(size)),
        link_count_(static_cast<uint32_t>(links.size())),
        format_(static_cast<uint32_t>(format)) {
    void* data =
        std::uninitialized_move(links.begin(), links.end(), reinterpret_cast<Ref<Object>*>(this + 1));
    if (!links.empty()) std::memcpy(static_cast<std::byte*>(data) + size, &linked, sizeof linked);
    counters::add(counters::kValues);
    counters::add(counters::kBytes, footprint());
  }

  ~Value() override {
    std::destroy(links().begin(), links().end());
    counters::remove(counters::kValues);
    counters::remove(counters::kBytes, footprint());
  }

  [[nodiscard]] size_t footprint() const noexcept { return sizeof(Value) + tail_size(link_count_, size_); }

  sync::Atomic<uint64_t> address_{0};
  const uint32_t size_;
  const uint32_t link_count_ : 30;
  const uint32_t format_ : 2;
};

// A value on its way into or out of a cell. Undefined and numbers need no allocation here.
class Item {
 public:
  Item() = default;
  explicit Item(double number) noexcept : format_(Format::kNumber), number_(number) {}
  explicit Item(Ref<Value> value) noexcept
      : format_(value ? value->format() : Format::kUndefined),
        number_(format_ == Format::kNumber ? value->as_number() : 0),
        value_(std::move(value)) {}

  [[nodiscard]] Format format() const noexcept { return format_; }
  [[nodiscard]] double number() const noexcept { return number_; }
  // Never null for Format::kEncoded.
  [[nodiscard]] Value* value() const noexcept { return value_.get(); }
  [[nodiscard]] size_t external_size() const noexcept { return value_ ? value_->external_size() : 0; }
  [[nodiscard]] uint64_t retained_size() const noexcept { return value_ ? value_->retained_size() : 0; }

  // For cells in which undefined means empty. Returns null for undefined.
  Ref<Value> into_optional() && {
    if (!value_ && format_ == Format::kNumber) return Value::number(number_);
    return std::move(value_);
  }

  // For cells that can hold undefined. Never returns null.
  Ref<Value> into_value() && {
    Ref<Value> value = std::move(*this).into_optional();
    return value ? std::move(value) : Value::undefined();
  }

 private:
  Format format_ = Format::kUndefined;
  double number_ = 0;
  Ref<Value> value_;
};

inline Item Value::peek() noexcept { return Item(Ref<Value>::share(this)); }

}  // namespace cells
