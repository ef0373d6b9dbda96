// Attachment: a long string or a large block of binary data that is part of a Value, but is stored apart.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <new>
#include <span>
#include <utility>

#include "checks.h"
#include "core/heap/memory.h"
#include "counters.h"
#include "object.h"
#include "sync.h"
#include "value.h"

namespace cells {

// A Value owns each of its attachments as a link. Storing them apart lets a reader copy binary data straight
// to its destination, and lets a JavaScript string use the stored characters without copying them.
//
// Such a string can outlive the Value. It must not own the Value, or the handles in the Value would not end
// with their entry. So there is a second count, as a shared_ptr has for its weak pointers:
//
//   [ Storage: holders | Attachment: strong count ]  ->  [ bytes ]
//
// The bytes are a separate allocation, so that the counts of many attachments share pages. A read then takes
// no TLB miss to make a string, nor does the string's finalizer.
//
//   strong  holders  meaning
//   > 0     1 + n    a Value or a handle owns the attachment, and n strings use its bytes
//   0       n > 0    orphaned: only strings use the bytes, which count in orphaned_bytes()
//   0       0        freed
//
// For example: a get() calls Storage::hold() for its string (holders = 2). A delete() destroys the Value and
// the Attachment (holders = 1, orphaned). V8 collects the string, and its finalizer frees both allocations.
class Attachment final : public Object {
  struct Deallocate {
    void operator()(std::byte* bytes) const noexcept { memory::deallocate(bytes); }
  };
  using Bytes = std::unique_ptr<std::byte, Deallocate>;

 public:
  // @shared
  enum Content : uint8_t { kBinary, kLatin1, kUtf16 };

  class Storage {
   public:
    // The caller owns the Attachment, so the count is not 0, and relaxed is enough.
    void hold() noexcept { holders_.fetch_add(1, std::memory_order_relaxed); }

    // Ends a hold(), on any thread.
    void release() noexcept {
      // Each holder's release pairs with the last holder's acquire, so all reads come before the free.
      if (holders_.fetch_sub(1, std::memory_order_acq_rel) != 1) return;
      orphaned.fetch_sub(size_, std::memory_order_relaxed);
      destroy();
    }

   private:
    friend class Attachment;
    Storage(Bytes bytes, size_t size) noexcept : bytes_(std::move(bytes)), size_(size) {}

    void destroy() noexcept {
      this->~Storage();
      memory::deallocate(this);
    }

    // Ends the Attachment's own hold. No hold() can follow, since the Attachment has no owner.
    void orphan() noexcept {
      // Acquire pairs with release(), as above.
      if (holders_.load(std::memory_order_acquire) == 1) return destroy();
      orphaned.fetch_add(size_, std::memory_order_relaxed);
      release();
    }

    sync::Atomic<uint64_t> holders_{1};
    const Bytes bytes_;
    const size_t size_;
  };

  static constexpr bool serves(Kind kind) noexcept { return kind == Kind::kAttachment; }

  // `is_whole_value` says that the Value is this string and nothing else.
  static Ref<Attachment> copy_of(std::span<const std::byte> bytes, Content content, bool is_whole_value) {
    Unfilled<Attachment> copy = allocate(bytes.size(), content, is_whole_value);
    std::copy(bytes.begin(), bytes.end(), copy.bytes.begin());
    return std::move(copy.object);
  }

  // As copy_of(), for bytes that arrive in parts.
  static Unfilled<Attachment> allocate(size_t size, Content content, bool is_whole_value) {
    CELLS_ASSERT(size <= Value::kMaxSize);
    Bytes owned_bytes(static_cast<std::byte*>(memory::allocate(size)));
    const std::span<std::byte> bytes(owned_bytes.get(), size);
    void* block = memory::allocate(sizeof(Storage) + sizeof(Attachment));
    auto* storage = new (block) Storage(std::move(owned_bytes), size);
    return {Ref<Attachment>::adopt_new(::new (storage + 1) Attachment(content, is_whole_value)), bytes};
  }

  // The process's totals. They guide policy and order nothing, so all access is relaxed.
  static size_t owned_bytes() noexcept { return owned.load(std::memory_order_relaxed); }
  static size_t orphaned_bytes() noexcept { return orphaned.load(std::memory_order_relaxed); }

  [[nodiscard]] Content content() const noexcept { return content_; }
  [[nodiscard]] bool is_whole_value() const noexcept { return is_whole_value_; }
  [[nodiscard]] std::span<const std::byte> bytes() const noexcept {
    const Storage& storage = storage_of(const_cast<Attachment*>(this));
    return {storage.bytes_.get(), storage.size_};
  }
  Storage& storage() noexcept { return storage_of(this); }

  // Counts a read, and returns true once there have been `many`. Threads that race may lose a count.
  bool count_read(uint8_t many) noexcept {
    const uint8_t reads = reads_.load(std::memory_order_relaxed);
    if (reads < many) reads_.store(reads + 1, std::memory_order_relaxed);
    return reads >= many;
  }

  Item peek() noexcept override { return {}; }
  size_t external_size() noexcept override { return footprint(); }
  [[nodiscard]] uint64_t retained_size() const noexcept override { return footprint(); }

 private:
  static Storage& storage_of(void* attachment) noexcept { return *(static_cast<Storage*>(attachment) - 1); }

  // NOLINTNEXTLINE(misc-new-delete-overloads): allocate() is its partner.
  static void operator delete(void* attachment) { storage_of(attachment).orphan(); }

  Attachment(Content content, bool is_whole_value) noexcept
      : Object(Kind::kAttachment), content_(content), is_whole_value_(is_whole_value) {
    counters::add(counters::kBytes, footprint());
    owned.fetch_add(bytes().size(), std::memory_order_relaxed);
  }

  ~Attachment() override {
    counters::remove(counters::kBytes, footprint());
    owned.fetch_sub(bytes().size(), std::memory_order_relaxed);
  }

  [[nodiscard]] size_t footprint() const noexcept {
    return sizeof(Storage) + sizeof(Attachment) + bytes().size();
  }

  static inline std::atomic<size_t> owned{0};
  static inline std::atomic<size_t> orphaned{0};

  const Content content_;
  const bool is_whole_value_;
  std::atomic<uint8_t> reads_{0};
};

}  // namespace cells
