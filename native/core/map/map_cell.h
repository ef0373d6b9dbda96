// AtomicMap: a Store, and the map's side of the load protocol in core/load/loading_cell.h.
#pragma once

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <utility>

#include "core/load/loading_cell.h"
#include "load_table.h"
#include "read.h"
#include "store.h"
#include "write.h"

namespace cells {

// Each step of a load is a Write of its key, so it comes wholly before or after any other write of that key.
class MapCell final : public LoadingCell {
 public:
  static constexpr bool serves(Kind kind) noexcept { return kind == Kind::kAtomicMap; }

  MapCell(Bounds bounds, Time ttl, Background* background = nullptr, LocalCopyMemory* copy_memory = nullptr)
      : LoadingCell(Kind::kAtomicMap), ttl_(ttl), store_(bounds, background, this, copy_memory) {}

  Store& store() noexcept { return store_; }
  // The ttl of a write that gives none.
  [[nodiscard]] Time ttl() const noexcept { return ttl_; }

  // Gives the key's value, or joins the key's load, or starts one.
  LoadAttempt get_or_load(const Key& key, const LoadRequest& request) {
    Write write(store_, key);
    if (write.entry() != nullptr) return {write.entry()->item(), {}};
    if (Load* load = current_load(write, key)) return {{}, LoadTicket::for_waiter(*load)};
    return {{}, LoadTicket::for_loader(write.loads().start(key, request))};
  }

  // Starts a refresh, and returns the key's value with the loader's ticket. It returns neither unless the
  // entry is `refresh_after` old, the key has no load, no refresh has just failed, and `accept` returns true
  // for the value.
  template <class Accept>
  LoadAttempt start_refresh(const Key& key, Time refresh_after, const LoadRequest& request, Accept accept) {
    Write write(store_, key);
    if (write.entry() == nullptr || write.age() < refresh_after) return {};
    if (current_load(write, key) != nullptr) return {};
    if (write.loads().delays_refresh(key, write.now(), refresh_after)) return {};
    Item current = write.entry()->item();
    if (!accept(current)) return {};
    const Time deadline = write.now() + std::chrono::duration<Time, std::milli>(request.timeout).count();
    return {std::move(current), LoadTicket::for_loader(write.loads().start(key, request, deadline))};
  }

  void fill(Load& load, Item result, Time ttl) override {
    if (load.is_overdue()) return time_out(load);
    const auto& key_load = static_cast<const KeyLoad&>(load);
    {
      const Key key = key_load.key();
      Write write(store_, key);
      if (!load.is_running()) return;
      const bool is_invalidated = load.is_invalidated();
      if (!is_invalidated) write.store_loaded(result, ttl == 0 ? ttl_ : ttl);
      write.loads().remove(key_load);
      const bool is_shared = !is_invalidated || load.rules() == LoadRules::kFetch;
      load.end(is_shared ? LoadState::kLoaded : LoadState::kRetry, std::move(result));
    }
    load.wake_waiters();
  }

  Item peek() noexcept override { return {}; }
  size_t external_size() noexcept override { return store_.bytes(); }

  Figures figures() noexcept override {
    const Store::Stats stats = store_.stats(tuning::kExpiredPerScrape);
    return figures_of(stats.bytes, stats.size, stats.hits, stats.misses, stats.evictions, stats.expirations,
                      stats.loads, stats.load_failures);
  }

 private:
  void end_without_value(Load& load, LoadState state, Item error) noexcept override {
    {
      const Key key = static_cast<const KeyLoad&>(load).key();
      Write write(store_, key);
      if (!load.is_running()) return;
      end_under_latch(write, load, state, std::move(error));
    }
    load.wake_waiters();
  }

  static void end_under_latch(Write& write, Load& load, LoadState state, Item error) noexcept {
    const auto& key_load = static_cast<const KeyLoad&>(load);
    write.loads().count_failure();
    load.end(state, std::move(error));
    if (write.entry() == nullptr || state == LoadState::kRetry) return write.loads().remove(key_load);
    // A load that timed out failed at its deadline, however much later a thread noticed.
    const Instant now = sync::Clock::now();
    const std::chrono::duration<Time, std::milli> ago = now - std::min(now, load.deadline());
    write.loads().remove_failed_refresh(key_load, write.now() - ago.count());
  }

  // The key's load, unless that is past its deadline. Then this ends it, since the loader's thread may be
  // too busy to.
  static Load* current_load(Write& write, const Key& key) noexcept {
    Load* load = write.loads().find(key);
    if (load == nullptr || !load->is_overdue()) return load;
    // The loader may release its ticket, and so free the load, as soon as the load has ended.
    const Ref<Load> overdue = Ref<Load>::share(load);
    end_under_latch(write, *overdue, LoadState::kTimedOut, {});
    overdue->wake_waiters();
    return nullptr;
  }

  const Time ttl_;
  Store store_;
};

}  // namespace cells
