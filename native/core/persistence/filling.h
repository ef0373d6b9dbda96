// How a saved value, entry or job enters a live cell. Each function returns false if it leaves the thing out.
// `since_save` is how far the date has moved since the save, and is negative if the date has been set back.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <optional>
#include <utility>

#include "core/arc/front.h"
#include "core/base/value.h"
#include "core/channel/front.h"
#include "core/map/front.h"
#include "core/number/front.h"
#include "format.h"
#include "step.h"

namespace cells::persistence {

// For an AtomicArc or an AtomicNumber.
inline bool fill_content(Object& cell, Item item) {
  if (NumberCell::serves(cell.kind())) {
    static_cast<NumberCell&>(cell).update([&](double /*old*/) { return item.number(); });
  } else {
    static_cast<VersionedCell&>(cell).write(std::move(item).into_optional());
  }
  return true;
}

// An entry's times at the moment of the save.
struct SavedLifetime {
  // The `ttl` setting of the map that was saved.
  Time map_ttl;
  // The time since the entry's ttl began. An entry with no deadline may have no known age.
  std::optional<Time> age;
  Time left;

  // Whether the entry had the map's ttl, as against one of its own.
  [[nodiscard]] bool follows_map() const noexcept {
    constexpr Time kRounding = 0.01;
    return left == map_ttl || std::abs(age.value_or(0) + left - map_ttl) < kRounding;
  }
};

inline bool fill_entry(MapCell& map, const Key& key, Item item, const SavedLifetime& saved, Time since_save) {
  const Time elapsed = std::max<Time>(since_save + Step::kDateError, 0);
  const Time age = saved.age.value_or(0) + elapsed;
  Time left = saved.left - elapsed;
  if (saved.follows_map()) left = std::min(left, map.ttl() - age);
  if (!(left > 0 && age != kNever) || Entry::bytes_for(key, item) > map.store().bounds().bytes) return false;

  const Time now = map.store().now();
  Write write(map.store(), key);
  if (write.entry() != nullptr) return false;
  write.set(std::move(item), saved.age || left != kNever ? Lifetime{now - age, now + left} : Lifetime{});
  return true;
}

// What the channel's clock would have shown at the save. Delays never end early, and never get longer.
inline Time time_of_save(const ChannelCell& channel, Time since_save) noexcept {
  return channel.now() - std::max<Time>(since_save - Step::kDateError, 0);
}

// Leaves the job out only if the channel has been closed. `job.position.due` is on the channel's clock.
inline bool fill_job(ChannelCell& channel, JobState state, JobCopy job) {
  constexpr std::array kStages = {Stage::kQueued, Stage::kResumed, Stage::kDelayed, Stage::kFailed};
  job.position.stage = kStages[static_cast<size_t>(state)];
  return channel.restore({&job, 1});
}

}  // namespace cells::persistence
