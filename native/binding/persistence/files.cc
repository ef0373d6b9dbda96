// The native operations of save() and restore(). JavaScript reads and writes the file, and passes chunks.
#include <array>
#include <cmath>
#include <memory>
#include <random>
#include <set>
#include <utility>
#include <vector>

#include "binding/runtime/exports.h"
#include "binding/table/keys.h"
#include "binding/waiting/monitor.h"
#include "core/base/immortal.h"
#include "core/base/latch.h"
#include "core/persistence/file_reader.h"
#include "core/persistence/file_writer.h"

namespace cells {
namespace {

using persistence::FileReader;
using persistence::FileWriter;

// The random number in the name of a save's temporary file. The process lists those that are in use, so that
// a save can tell another thread's file from one that a terminated thread, or an earlier process with the
// same process ID, has left.
class SaveToken {
 public:
  SaveToken() : value_(draw()) {
    const LatchGuard guard(all().latch);
    all().in_use.insert(value_);
  }
  SaveToken(const SaveToken&) = delete;
  SaveToken& operator=(const SaveToken&) = delete;
  ~SaveToken() {
    const LatchGuard guard(all().latch);
    all().in_use.erase(value_);
  }

  [[nodiscard]] uint64_t value() const noexcept { return value_; }

  static bool is_in_use(uint64_t value) noexcept {
    const LatchGuard guard(all().latch);
    return all().in_use.contains(value);
  }

 private:
  struct All {
    Latch latch;
    std::set<uint64_t> in_use;
  };
  static All& all() noexcept { return immortal<All>(); }

  // 48 bits, which a double holds.
  static uint64_t draw() {
    std::random_device random;
    return uint64_t{random()} << 16U ^ random();
  }

  const uint64_t value_;
};

// One call of save() or restore(). It owns the cells, so their handles may be disposed meanwhile. It is in
// its thread's handle table, so the thread's end frees all that it holds.
struct SaveFile final : Object {
  static constexpr bool serves(Kind kind) noexcept { return kind == Kind::kSaveFile; }

  explicit SaveFile(ThreadId thread) noexcept : Object(Kind::kSaveFile), owner(thread) {}
  Item peek() noexcept override { return {}; }

  // Ends the save or the pass that is under way.
  void reset() noexcept {
    writer.reset();
    reader.reset();
  }

  void start_over() noexcept {
    reset();
    for (persistence::LabelledCell& cell : cells) cell.tally = {};
  }

  const ThreadId owner;
  std::vector<persistence::LabelledCell> cells;
  std::unique_ptr<SaveToken> token;
  std::unique_ptr<FileWriter> writer;
  std::unique_ptr<FileReader> reader;
};

SaveFile& file_in(const Call& call) {
  auto& file = call.target<SaveFile>();
  if (file.owner != call.context.thread) fail_argument("The file belongs to another thread.");
  return file;
}

persistence::Step step_in(const Call& call) {
  const Time date = call.number(Register::kFirst);
  if (!std::isfinite(date)) fail_argument("Date.now() did not give a date.");
  return persistence::Step(date);
}

void file_add_cell(Call& call) {
  SaveFile& file = file_in(call);
  Ref<Object> cell = call.share(call.integer(Register::kFirst));
  if (!persistence::code_of(cell->kind())) fail("ERR_CELL_WRONG_KIND", "This kind of cell cannot be saved.");
  std::u16string label = call.string(0);
  if (label.size() > persistence::kMaxLabelLength) fail_argument("A label is over 65,536 code units.");
  file.reset();
  file.cells.push_back({std::move(label), std::move(cell), {}});
}

void file_start_save(Call& call) {
  SaveFile& file = file_in(call);
  file.start_over();
  file.token = std::make_unique<SaveToken>();
  file.writer = std::make_unique<FileWriter>(file.cells);
  call.result(file.token->value());
}

void file_is_token_in_use(Call& call) { call.result(SaveToken::is_in_use(call.integer(Register::kFirst))); }

// The writer is out of the file during the step, so that one which throws is destroyed.
void file_write(Call& call) {
  SaveFile& file = file_in(call);
  const persistence::Step step = step_in(call);
  const std::span<std::byte> chunk = call.bytes(0);
  std::unique_ptr<FileWriter> writer = std::move(file.writer);
  if (!writer) fail_argument("No save is under way.");
  call.result(writer->is_done() ? -1 : static_cast<int64_t>(writer->write(chunk, step)));
  file.writer = std::move(writer);
}

void file_start_pass(Call& call) {
  SaveFile& file = file_in(call);
  const uint64_t size = call.integer(Register::kFirst);
  const FileReader::Pass pass = call.choice(Register::kSecond, FileReader::Pass::kFill);
  file.start_over();
  file.reader = std::make_unique<FileReader>(file.cells, size, pass, key_of);
}

// As in file_write(), a reader that throws is destroyed.
void file_read(Call& call) {
  SaveFile& file = file_in(call);
  const persistence::Step step = step_in(call);
  const std::span<std::byte> chunk = call.bytes(0);
  std::unique_ptr<FileReader> reader = std::move(file.reader);
  if (!reader) fail_argument("No restore is under way.");
  try {
    reader->read(chunk, step);
  } catch (const persistence::BadFile& flaw) {
    throw Failure("ERR_CELL_BAD_FILE", flaw.what());
  }
  if (reader->has_delayed_a_job()) try_start_monitor();
  call.result(reader->is_done() ? -1 : static_cast<int64_t>(reader->position()));
  file.reader = std::move(reader);
}

const persistence::LabelledCell& cell_in(const Call& call) {
  const SaveFile& file = file_in(call);
  const uint64_t index = call.integer(Register::kFirst);
  if (index >= file.cells.size()) fail_argument("There is no such cell.");
  return file.cells[index];
}

void file_tally(Call& call) {
  const auto& [label, cell, tally] = cell_in(call);
  const bool is_closed = ChannelCell::serves(cell->kind()) && static_cast<ChannelCell&>(*cell).state().closed;
  const Kind saved_kind = tally.saved_kind.value_or(cell->kind());
  call.returned = call.numbers(
      std::array{tally.count, tally.skipped, static_cast<uint64_t>(saved_kind), uint64_t{is_closed}});
}

void file_skipped_keys(Call& call) {
  std::vector<napi_value> keys;
  for (const persistence::OwnedKey& key : cell_in(call).tally.skipped_keys) {
    keys.push_back(key_value(call, {0, key.encoding, key.bytes}));
  }
  call.returned = call.array(keys);
}

Ref<Object> make_save_file(Call& call, Kind /*kind*/) { return make<SaveFile>(call.context.thread); }

constexpr std::array kOperations = {
    Operation{"fileAddCell", run<file_add_cell>},
    Operation{"fileStartSave", run<file_start_save>},
    Operation{"fileIsTokenInUse", run<file_is_token_in_use>},
    Operation{"fileWrite", run<file_write>},
    Operation{"fileStartPass", run<file_start_pass>},
    Operation{"fileRead", run<file_read>},
    Operation{"fileTally", run<file_tally>},
    Operation{"fileSkippedKeys", run<file_skipped_keys>},
};
const Exports kExports(kOperations);
const Factory kFactory(SaveFile::serves, make_save_file);

}  // namespace
}  // namespace cells
