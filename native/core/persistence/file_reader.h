// FileReader: checks a file, a chunk at a time, and can put its contents into cells.
#pragma once

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <utility>

#include "core/table/key.h"
#include "crc32.h"
#include "filling.h"
#include "format.h"
#include "input.h"
#include "labelled_cell.h"
#include "step.h"
#include "value_reader.h"

namespace cells::persistence {

// A restore reads its file twice: with one reader that only checks, and then with one that fills the cells.
// The second makes every check again, since another program may have written to the file in between.
//
// Each record's operands are all read before the record has any effect, so a record that the end of a chunk
// cuts off can be read again. Only the content of a value may span chunks.
class FileReader {
 public:
  using HashKey = Key (*)(KeyEncoding encoding, std::span<const std::byte> bytes);
  enum class Pass : uint8_t { kCheck, kFill };

  // The cells must outlive the reader, which must not be used again once it has thrown. The pass that checks
  // counts what the file has for each cell.
  FileReader(std::span<LabelledCell> cells, uint64_t file_size, Pass pass, HashKey hash_key)
      : file_size_(file_size), fills_(pass == Pass::kFill), hash_key_(hash_key) {
    for (LabelledCell& cell : cells) by_label_.emplace(cell.label, &cell);
  }

  [[nodiscard]] bool is_done() const noexcept { return is_done_; }
  [[nodiscard]] bool has_delayed_a_job() const noexcept { return has_delayed_a_job_; }
  // Where in the file the next chunk must start.
  [[nodiscard]] uint64_t position() const noexcept { return position_; }

  // Reads some of the chunk. Unless the file ends there, a chunk must have room for the longest key's record.
  void read(std::span<const std::byte> chunk, const Step& step) {
    Input input(chunk, file_size_ - position_);
    if (position_ == 0) read_header(input);
    std::span<const std::byte> finished = input.consumed();
    try {
      for (size_t count = 1; !is_done_ && (count % kRecordsPerClockRead != 0 || !step.is_over()); ++count) {
        if (values_.awaits_content()) {
          values_.read_content(input);
        } else {
          read_record(input, step);
        }
        finished = input.consumed();
      }
    } catch (const EndOfChunk&) {
      if (finished.empty()) fail_cut_short();
    }
    checksum_.add(finished);
    position_ += finished.size();
  }

 private:
  static constexpr size_t kRecordsPerClockRead = 128;

  static void read_header(Input& input) {
    const std::span<const std::byte> magic = input.bytes(std::min(input.left_in_chunk(), kMagic.size()));
    if (!magic.empty() && std::memcmp(magic.data(), kMagic.data(), magic.size()) != 0) {
      throw BadFile("is not a file that save() wrote");
    }
    if (input.left_in_chunk() < sizeof kFormat) fail_cut_short();
    const auto format = input.fixed<uint32_t>();
    require(format != 0, "its format is 0");
    if (format > kFormat) {
      throw BadFile("is of format " + std::to_string(format) +
                    ", which needs a later release of atomic-cells");
    }
  }

  void read_record(Input& input, const Step& step) {
    const auto record = input.fixed<Record>();
    if (values_.read(record, input)) return;
    switch (record) {
      case Record::kEnd:
        read_end(input);
        break;
      case Record::kCell:
        read_cell(input);
        break;
      case Record::kDate:
        date_ = input.fixed<Time>();
        require(std::isfinite(date_), "a date is not a number");
        channel_time_.reset();
        break;
      case Record::kContent:
        read_content();
        break;
      case Record::kEntry:
      case Record::kTimedEntry:
        read_entry(input, record == Record::kTimedEntry, step);
        break;
      case Record::kJob:
        read_job(input, step);
        break;
      default:
        require(false, "a record is of no known type");
    }
    require(values_.empty(), "a value belongs to nothing");
  }

  void read_end(Input& input) {
    Crc32 checksum = checksum_;
    checksum.add(input.consumed());
    require(input.fixed<uint32_t>() == checksum.value(), "its checksum is wrong");
    require(input.left_in_file() == 0, "it goes on after its end");
    is_done_ = true;
  }

  void read_cell(Input& input) {
    const auto code = input.fixed<uint8_t>();
    require(code < kSavedKinds.size(), "a cell is of no known kind");
    const Kind kind = kSavedKinds[code];
    const std::span<const std::byte> units = input.bytes(input.size(kMaxLabelLength * sizeof(char16_t)));
    saved_ttl_ = MapCell::serves(kind) ? input.fixed<Time>() : kNever;
    require(units.size() % sizeof(char16_t) == 0 && saved_ttl_ > 0, "a cell's record is malformed");
    std::u16string label(units.size() / sizeof(char16_t), u'\0');
    std::copy(units.begin(), units.end(), reinterpret_cast<std::byte*>(label.data()));

    kind_ = kind;
    has_content_ = false;
    channel_time_.reset();
    const auto found = by_label_.find(label);
    target_ = found == by_label_.end() ? nullptr : found->second;
    if (target_ == nullptr) return;
    require(!target_->tally.saved_kind, "a label appears twice");
    target_->tally.saved_kind = kind;
    // The caller compares the kinds after the first pass, when it knows that the file is sound.
    require(!fills_ || target_->cell->kind() == kind, "it changed while it was being read");
  }

  void read_content() {
    ValueReader::Popped value = values_.pop();
    const bool fits =
        kind_ == Kind::kAtomicArc || (kind_ == Kind::kAtomicNumber && value.format == Format::kNumber);
    require(fits && !std::exchange(has_content_, true), "a value does not suit its cell");
    put<Object>([&](Object& cell) { return fill_content(cell, std::move(value.item)); });
  }

  void read_entry(Input& input, bool is_timed, const Step& step) {
    const auto encoding = input.fixed<KeyEncoding>();
    const std::span<const std::byte> key = input.bytes(input.size(kMaxLabelLength * sizeof(char16_t)));
    SavedLifetime lifetime{saved_ttl_, std::nullopt, kNever};
    if (is_timed) {
      const auto age = input.fixed<Time>();
      lifetime = {saved_ttl_, age, input.fixed<Time>()};
      require(age >= 0 && age != kNever && lifetime.left > 0, "a deadline is malformed");
    }
    require(is_canonical(encoding, key), "a key is malformed");
    ValueReader::Popped value = values_.pop();
    // A map tells its values apart by their identity, so an entry cannot share one.
    require(kind_ == Kind::kAtomicMap && value.format != Format::kUndefined && !value.is_shared,
            "an entry does not suit its cell");
    put<MapCell>([&](MapCell& map) {
      return fill_entry(map, hash_key_(encoding, key), std::move(value.item), lifetime, step.date() - date_);
    });
  }

  void read_job(Input& input, const Step& step) {
    const auto state = input.fixed<JobState>();
    JobCopy job;
    job.position.priority = input.fixed<int32_t>();
    job.failures = input.fixed<uint32_t>();
    const Time delay = state == JobState::kDelayed ? input.fixed<Time>() : 0;
    require(state <= JobState::kSetAside && std::isfinite(delay), "a job is malformed");
    if (state == JobState::kSetAside) {
      ValueReader::Popped error = values_.pop();
      require(error.format != Format::kNumber && !error.is_shared, "a job's error is malformed");
      job.error = std::move(error.item).into_optional();
    }
    ValueReader::Popped value = values_.pop();
    require(kind_ == Kind::kChannel && value.format != Format::kUndefined, "a job does not suit its cell");
    job.item = std::move(value.item);
    put<ChannelCell>([&](ChannelCell& channel) {
      if (!channel_time_) channel_time_ = time_of_save(channel, step.date() - date_);
      job.position.due = *channel_time_ + delay;
      has_delayed_a_job_ |= state == JobState::kDelayed;
      return fill_job(channel, state, std::move(job));
    });
  }

  // Whether the key has the one form that KeyEncoding allows. No lookup could find it in another.
  static bool is_canonical(KeyEncoding encoding, std::span<const std::byte> key) noexcept {
    if (encoding == KeyEncoding::kLatin1) return key.size() <= kMaxLabelLength;
    if (encoding == KeyEncoding::kWide) {
      std::byte high_bits{};
      for (size_t at = 1; at < key.size(); at += 2) high_bits |= key[at];
      return key.size() % 2 == 0 && high_bits != std::byte{};
    }
    uint64_t bits = 0;
    if (encoding != KeyEncoding::kNumber || key.size() != sizeof bits) return false;
    std::memcpy(&bits, key.data(), sizeof bits);
    constexpr uint64_t kQuietNaN = 0x7ff8'0000'0000'0000;
    return std::isnan(std::bit_cast<double>(bits)) ? bits == kQuietNaN
                                                   : bits != std::bit_cast<uint64_t>(-0.0);
  }

  // Counts an entry, a job or a value of the current cell. `fill` returns false if it leaves that out.
  template <class Target, class Fill>
  void put(Fill fill) {
    if (target_ == nullptr) return;
    const bool is_in = !fills_ || fill(static_cast<Target&>(*target_->cell));
    ++(is_in ? target_->tally.count : target_->tally.skipped);
  }

  const uint64_t file_size_;
  const bool fills_;
  const HashKey hash_key_;
  std::map<std::u16string_view, LabelledCell*> by_label_;
  ValueReader values_{fills_};
  Crc32 checksum_;
  uint64_t position_ = 0;
  bool is_done_ = false;
  bool has_delayed_a_job_ = false;

  // From the last Date record.
  Time date_ = 0;
  // That date on the channel's clock. It is worked out once, or rounding could reorder the delayed jobs.
  std::optional<Time> channel_time_;
  // From the last Cell record. The target is null if the caller has no cell with that label.
  std::optional<Kind> kind_;
  LabelledCell* target_ = nullptr;
  Time saved_ttl_ = kNever;
  bool has_content_ = false;
};

}  // namespace cells::persistence
