// JobSource: gives the jobs that a channel had at one instant, in order, without any long step.
#pragma once

#include <algorithm>
#include <cstddef>
#include <optional>
#include <utility>

#include "core/base/counted.h"
#include "core/base/sync.h"
#include "core/channel/front.h"

namespace cells::persistence {

// The channel copies its jobs in no useful order. Sorting a million of them at once would stop the event
// loop, so they are put in a heap a batch at a time, and taken from it one by one.
class JobSource {
 public:
  explicit JobSource(ChannelCell& channel) : channel_(Ref<ChannelCell>::share(&channel)) {
    channel.begin_snapshot(snapshot_);
  }
  JobSource(const JobSource&) = delete;
  JobSource& operator=(const JobSource&) = delete;
  ~JobSource() { channel_->cancel_snapshot(snapshot_); }

  // The instant, on the channel's clock.
  [[nodiscard]] Time taken_at() const noexcept { return snapshot_.taken_at; }

  // Does one batch of the work that comes before next(). Returns true once there is none left.
  bool prepare() noexcept {
    if (!is_copied_) is_copied_ = channel_->continue_snapshot(snapshot_);
    if (!is_copied_) {
      // Lets a sender that waits for the channel's mutex have it.
      sync::yield();
      return false;
    }
    auto& jobs = snapshot_.jobs;
    for (const size_t end = std::min(jobs.size(), heap_size_ + kBatch); heap_size_ < end;) {
      std::push_heap(jobs.data(), jobs.data() + ++heap_size_, comes_later);
    }
    return heap_size_ >= jobs.size();
  }

  std::optional<JobCopy> next() noexcept {
    auto& jobs = snapshot_.jobs;
    if (jobs.empty()) return std::nullopt;
    std::pop_heap(jobs.begin(), jobs.end(), comes_later);
    JobCopy job = std::move(jobs.back());
    jobs.pop_back();
    return job;
  }

 private:
  static constexpr size_t kBatch = 1024;
  static constexpr auto comes_later = [](const JobCopy& one, const JobCopy& other) {
    return other.position < one.position;
  };

  const Ref<ChannelCell> channel_;
  ChannelSnapshot snapshot_;
  bool is_copied_ = false;
  size_t heap_size_ = 0;
};

}  // namespace cells::persistence
