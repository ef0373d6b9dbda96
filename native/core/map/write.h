// Write: one change to one key of a map.
#pragma once

#include <cstddef>
#include <exception>
#include <optional>
#include <utility>

#include "core/base/clock.h"
#include "core/base/value.h"
#include "core/table/key.h"
#include "entry.h"
#include "shard_choice.h"
#include "store.h"

namespace cells {

// Thrown for an entry that would exceed the map's maxBytes by itself.
struct Oversized : std::exception {
  explicit Oversized(size_t size) noexcept : bytes(size) {}
  size_t bytes;
};

// A Write holds the latch of its key's shard for as long as it lives, and makes at most one change. A method
// that throws has made none. When the Write ends, it releases the latch, retires what it unlinked, and then
// removes expired entries and evicts as needed.
class Write {
 public:
  // The key must outlive the Write. An entry that has expired is removed here, so the key is then absent.
  Write(Store& store, const Key& key) noexcept
      : key_(key),
        maintenance_{store, key.hash, LazyTime(store.clock_)},
        shard_(store, store.index_of(key.hash)) {
    entry_ = shard_.table().find(key);
    if (entry_ == nullptr) return;
    deadline_ = entry_->deadline().load();
    if (maintenance_.time.has_reached(deadline_)) shard_.expire(*std::exchange(entry_, nullptr));
  }

  // Null if the key is absent.
  [[nodiscard]] const Entry* entry() const noexcept { return entry_; }
  LoadTable& loads() noexcept { return shard_.loads(); }
  Time now() noexcept { return maintenance_.time.get(); }

  // The time since the entry's ttl began. A write with no ttl does not read the clock, so the age of such an
  // entry counts from the first call of this.
  Time age() noexcept {
    if (entry_->ttl_start() == kNever) entry_->set_ttl_start(now());
    return now() - entry_->ttl_start();
  }

  // Stores the item, and starts its ttl.
  void set(Item item, Time ttl) { set(std::move(item), lifetime_from_now(ttl)); }

  // Stores the item with a ttl that may have begun earlier.
  void set(Item item, Lifetime lifetime) {
    put(std::move(item), lifetime);
    loads().invalidate(key_);
  }

  // As set(), for an item that was computed from entry(). Returns false, and stores nothing, if a reader has
  // seen that entry expire since the Write began. set() would bring the expired value back.
  bool set_unless_expired(Item item, Time ttl) {
    if (!put(std::move(item), lifetime_from_now(ttl), /*needs_old_entry=*/true)) return false;
    loads().invalidate(key_);
    return true;
  }

  // Stores the item. An entry that exists keeps its deadline, so `ttl` applies only to a new one.
  void change(Item item, Time ttl) {
    put(std::move(item),
        entry_ == nullptr ? lifetime_from_now(ttl) : Lifetime{entry_->ttl_start(), deadline_});
    loads().invalidate(key_);
  }

  // False if the key was absent. Its load is invalidated either way.
  bool remove() noexcept {
    loads().invalidate(key_);
    return remove_entry();
  }

  // Stores the result of the key's load. If the result is not to be kept, or cannot be, this removes the
  // entry that the load was refreshing.
  void store_loaded(const Item& item, Time ttl) {
    const bool fits = Entry::bytes_for(key_, item) <= store().bounds_.bytes;
    if (item.format() == Format::kUndefined || ttl <= 0 || !fits) return static_cast<void>(remove_entry());
    put(item, {now(), now() + ttl});
  }

  // Starts the entry's ttl again: the one given, or else the entry's own. False if the key is absent.
  bool renew(std::optional<Time> ttl) {
    if (entry_ == nullptr) return false;
    const Time own_ttl = deadline_ == kNever ? kNever : deadline_ - entry_->ttl_start();
    const Time deadline = now() + ttl.value_or(own_ttl);
    if (deadline != kNever) shard_.expiry().reserve();
    bool is_renewed = false;
    store().local_copies_.change_in_place(*entry_, [&] {
      is_renewed = entry_->deadline().replace(deadline_, deadline);
      if (is_renewed) entry_->set_ttl_start(now());
    });
    if (!is_renewed) return false;  // A reader has seen it expire.
    shard_.expiry().set(*entry_, deadline);
    store().next_expiry_.note(shard_.index(), deadline);
    note_use();
    return true;
  }

 private:
  // It is declared before shard_, so its destructor runs after the latch has been released.
  struct PostWriteMaintenance {
    Store& store;
    uint64_t hash;
    LazyTime time;
    bool grew = false;

    ~PostWriteMaintenance() { store.maintain(hash, time, grew); }
  };

  [[nodiscard]] Store& store() const noexcept { return maintenance_.store; }

  Lifetime lifetime_from_now(Time ttl) noexcept {
    return ttl == kNever ? Lifetime{} : Lifetime{now(), now() + ttl};
  }

  bool remove_entry() noexcept {
    if (entry_ == nullptr) return false;
    shard_.remove(*std::exchange(entry_, nullptr));
    return true;
  }

  // Returns false only if `needs_old_entry`: see set_unless_expired().
  bool put(Item item, Lifetime lifetime, bool needs_old_entry = false) {
    // One number can replace another in place, since a reader then has only one word to see change.
    if (entry_ != nullptr && entry_->is_number() && item.format() == Format::kNumber &&
        lifetime.deadline == deadline_) {
      store().local_copies_.change_in_place(*entry_, [&] {
        entry_->set_number(item.number());
        entry_->set_ttl_start(lifetime.start);
      });
      note_use();
      return true;
    }
    const size_t bytes = Entry::bytes_for(key_, item);
    if (bytes > store().bounds_.bytes) throw Oversized(bytes);
    if (lifetime.deadline != kNever) shard_.expiry().reserve();
    Entry::Owned next = Entry::make(key_, std::move(item), lifetime, bytes);
    if (entry_ == nullptr) {
      insert(std::move(next), lifetime.deadline);
    } else {
      store().local_copies_.invalidate(*entry_);
      // If the new deadline is no later, a reader that sees the old entry expire is right about both.
      const bool extends = needs_old_entry && lifetime.deadline > deadline_;
      if (extends && !entry_->extend_until_replaced(deadline_, lifetime.deadline)) return false;
      replace(std::move(next), lifetime.deadline);
    }
    store().next_expiry_.note(shard_.index(), lifetime.deadline);
    return true;
  }

  void insert(Entry::Owned next, Time deadline) {
    entry_ = &shard_.table().insert(std::move(next), shard_.retired());
    if (store().is_bounded()) shard_.eviction().admit(*entry_, store().next_tick());
    shard_.expiry().set(*entry_, deadline);
    shard_.count_insert(*entry_);
    maintenance_.grew = true;
  }

  void replace(Entry::Owned next, Time deadline) noexcept {
    Entry& old = *std::exchange(entry_, next.get());
    if (store().is_bounded()) shard_.eviction().replace(old, *entry_);
    note_use();
    shard_.expiry().replace(old, *entry_, deadline);
    shard_.count_replace(old, *entry_);
    maintenance_.grew = entry_->bytes() > old.bytes();
    shard_.table().replace(old, std::move(next), shard_.retired());
  }

  void note_use() noexcept {
    if (store().is_bounded()) Eviction::note_use(*entry_);
  }

  const Key& key_;
  PostWriteMaintenance maintenance_;
  Store::LockedShard shard_;
  Entry* entry_ = nullptr;
  // The entry's deadline when the Write began.
  Time deadline_ = kNever;
};

}  // namespace cells
