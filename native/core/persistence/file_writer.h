// FileWriter: turns cells into the bytes of a file, a chunk at a time.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "core/channel/front.h"
#include "core/map/front.h"
#include "crc32.h"
#include "format.h"
#include "job_source.h"
#include "labelled_cell.h"
#include "output.h"
#include "step.h"
#include "value_writer.h"

namespace cells::persistence {

// It works in batches of a few hundred entries or jobs, and starts a batch only when the last one has been
// collected. It holds no lock between batches.
class FileWriter {
 public:
  // The cells must outlive the writer, which must not be used again once it has thrown.
  explicit FileWriter(std::span<LabelledCell> cells) : cells_(cells) {
    output_.fixed(kMagic);
    output_.fixed(kFormat);
  }

  [[nodiscard]] bool is_done() const noexcept { return progress_ == Progress::kChecksum && output_.empty(); }

  // Puts the next part of the file in `chunk`, and returns its size. That may be 0 before the end of the
  // file, while a large channel is being copied.
  size_t write(std::span<std::byte> chunk, const Step& step) {
    size_t size = 0;
    for (bool has_time = true; has_time && size < chunk.size() && !is_done(); has_time = !step.is_over()) {
      if (output_.empty()) produce(step);
      const size_t count = output_.drain(chunk.subspan(size));
      // The checksum is of the copy, since another thread may be writing to a SharedBytes.
      checksum_.add(chunk.subspan(size, count));
      size += count;
    }
    return size;
  }

 private:
  // What was last put in the output.
  enum class Progress : uint8_t { kWholeCells, kPartOfCell, kEnd, kChecksum };

  static constexpr size_t kJobsPerBatch = 256;
  static constexpr size_t kSkippedKeysKept = 5;

  // An entry that was copied under its shard's latch. Its key is in keys_.
  struct CopiedEntry {
    KeyEncoding encoding;
    size_t key_size;
    Item item;
    Lifetime lifetime;
  };

  void produce(const Step& step) {
    if (progress_ == Progress::kEnd) {
      output_.fixed(checksum_.value());
      progress_ = Progress::kChecksum;
    } else if (cells_.empty()) {
      output_.record(Record::kEnd);
      progress_ = Progress::kEnd;
    } else {
      if (progress_ == Progress::kWholeCells) begin_cell(cells_.front());
      progress_ = write_batch(*cells_.front().cell, cells_.front().tally, step) ? Progress::kWholeCells
                                                                                : Progress::kPartOfCell;
      if (progress_ == Progress::kWholeCells) cells_ = cells_.subspan(1);
    }
  }

  void begin_cell(const LabelledCell& labelled) {
    Object& cell = *labelled.cell;
    output_.record(Record::kCell);
    output_.fixed(code_of(cell.kind()).value_or(0));
    output_.sized(std::as_bytes(std::span(labelled.label)));
    if (MapCell::serves(cell.kind())) output_.fixed(static_cast<MapCell&>(cell).ttl());
    cursor_ = 0;
  }

  // Returns true after the cell's last batch.
  bool write_batch(Object& cell, Tally& tally, const Step& step) {
    if (MapCell::serves(cell.kind())) return write_entries(static_cast<MapCell&>(cell).store(), tally, step);
    if (ChannelCell::serves(cell.kind())) return write_jobs(static_cast<ChannelCell&>(cell), tally, step);
    if (!values_.write(cell.peek(), /*is_shared=*/true)) {
      ++tally.skipped;
    } else {
      output_.record(Record::kContent);
      ++tally.count;
    }
    return true;
  }

  void write_date(Time date) {
    output_.record(Record::kDate);
    output_.fixed(date);
  }

  bool write_entries(Store& store, Tally& tally, const Step& step) {
    write_date(step.date());
    cursor_ = store.visit_entries(cursor_, [&](const Entry& entry, Lifetime lifetime) {
      const Key key = entry.key();
      keys_.insert(keys_.end(), key.bytes.begin(), key.bytes.end());
      entries_.push_back({key.encoding, key.bytes.size(), entry.item(), lifetime});
    });
    std::span<const std::byte> keys = keys_;
    for (const CopiedEntry& entry : entries_) {
      write_entry(entry, keys.first(entry.key_size), tally);
      keys = keys.subspan(entry.key_size);
    }
    entries_.clear();
    keys_.clear();
    return cursor_ == Store::kEnd;
  }

  void write_entry(const CopiedEntry& entry, std::span<const std::byte> key, Tally& tally) {
    if (!values_.write(entry.item, /*is_shared=*/false)) {
      if (++tally.skipped <= kSkippedKeysKept) {
        tally.skipped_keys.push_back({entry.encoding, {key.begin(), key.end()}});
      }
      return;
    }
    ++tally.count;
    const bool is_timed = entry.lifetime.start != kNever;
    output_.record(is_timed ? Record::kTimedEntry : Record::kEntry);
    output_.fixed(entry.encoding);
    output_.sized(key);
    if (!is_timed) return;
    output_.fixed(std::max<Time>(-entry.lifetime.start, 0));
    output_.fixed(entry.lifetime.deadline);
  }

  bool write_jobs(ChannelCell& channel, Tally& tally, const Step& step) {
    if (!jobs_) {
      write_date(step.date());
      jobs_.emplace(channel);
    }
    if (!jobs_->prepare()) return false;
    for (size_t count = 0; count < kJobsPerBatch; ++count) {
      const std::optional<JobCopy> job = jobs_->next();
      if (!job) {
        jobs_.reset();
        return true;
      }
      ++(write_job(*job, jobs_->taken_at()) ? tally.count : tally.skipped);
    }
    return false;
  }

  bool write_job(const JobCopy& job, Time now) {
    if (!values_.write(job.item, /*is_shared=*/false)) return false;
    const JobState state = state_of(job.position.stage);
    // An error that cannot be saved is no reason to lose the job.
    if (state == JobState::kSetAside && !values_.write(Item(job.error), /*is_shared=*/false)) {
      output_.record(Record::kUndefined);
    }
    output_.record(Record::kJob);
    output_.fixed(state);
    output_.fixed(job.position.priority);
    output_.fixed(job.failures);
    if (state == JobState::kDelayed) output_.fixed(job.position.due - now);
    return true;
  }

  static JobState state_of(Stage stage) noexcept {
    if (stage == Stage::kFailed) return JobState::kSetAside;
    if (stage == Stage::kDelayed) return JobState::kDelayed;
    return stage == Stage::kQueued ? JobState::kQueued : JobState::kRunning;
  }

  // The cells that are not yet written in full.
  std::span<LabelledCell> cells_;
  Progress progress_ = Progress::kWholeCells;
  // How far the first of cells_ has been written, if it is a map, and if it is a channel.
  uint64_t cursor_ = 0;
  std::optional<JobSource> jobs_;
  std::vector<CopiedEntry> entries_;
  std::vector<std::byte> keys_;
  Output output_;
  ValueWriter values_{output_};
  Crc32 checksum_;
};

}  // namespace cells::persistence
