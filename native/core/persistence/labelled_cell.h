// A cell that is being saved or restored, and what has happened to it so far.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "core/base/counted.h"
#include "core/base/object.h"
#include "core/table/key.h"

namespace cells::persistence {

struct OwnedKey {
  KeyEncoding encoding;
  std::vector<std::byte> bytes;
};

struct Tally {
  uint64_t count = 0;
  uint64_t skipped = 0;
  // For a save: the first few keys whose values were left out.
  std::vector<OwnedKey> skipped_keys;
  // For a restore: the kind of cell that the file has under the label, if any.
  std::optional<Kind> saved_kind;
};

struct LabelledCell {
  std::u16string label;
  // Its kind is one of kSavedKinds.
  Ref<Object> cell;
  Tally tally;
};

}  // namespace cells::persistence
