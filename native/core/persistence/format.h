// The numbers in the file that save() writes. docs/file-format.md describes the format. Every later release
// must read format 1, so none of these numbers may change its meaning.
#pragma once

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <stdexcept>

#include "core/base/attachment.h"
#include "core/base/kind.h"
#include "core/table/key.h"

namespace cells::persistence {

static_assert(std::endian::native == std::endian::little, "Numbers and UTF-16 are copied as they are.");

inline constexpr std::array<uint8_t, 8> kMagic = {0x89, 'C', 'E', 'L', 'L', 'S', '\r', '\n'};
inline constexpr uint32_t kFormat = 1;

enum class Record : uint8_t {
  // The frame of the file.
  kEnd = 1,
  kCell = 2,
  kDate = 3,
  // These build values on the reader's stack.
  kUndefined = 16,
  kNumber = 17,
  kEncoded = 18,
  kAttachment = 19,
  kSharedBytes = 20,
  kDefine = 21,
  kReference = 22,
  // These move values from the stack into the cell.
  kContent = 32,
  kEntry = 33,
  kTimedEntry = 34,
  kJob = 35,
};

enum class JobState : uint8_t { kQueued = 0, kRunning = 1, kDelayed = 2, kSetAside = 3 };

// In the file, the kind of a cell is its index here.
inline constexpr std::array kSavedKinds = {Kind::kAtomicMap, Kind::kChannel, Kind::kAtomicArc,
                                           Kind::kAtomicNumber};

inline std::optional<uint8_t> code_of(Kind kind) noexcept {
  for (size_t code = 0; code < kSavedKinds.size(); ++code) {
    if (kSavedKinds[code] == kind) return static_cast<uint8_t>(code);
  }
  return std::nullopt;
}

// The file uses these numbers of other headers as they are.
static_assert(Attachment::kBinary == 0 && Attachment::kLatin1 == 1 && Attachment::kUtf16 == 2);
static_assert(KeyEncoding::kNumber == KeyEncoding{0} && KeyEncoding::kLatin1 == KeyEncoding{1} &&
              KeyEncoding::kWide == KeyEncoding{2});

// Added to an attachment's content if the value is that string and nothing else.
inline constexpr uint8_t kWholeValue = 4;

// The most UTF-16 code units or Latin-1 characters in a key or a label.
inline constexpr size_t kMaxLabelLength = 65536;

// From lib/values/format.ts: the size of an encoding's header, where its flags are, and Flag.Words.
inline constexpr size_t kEncodingHeaderSize = 5;
inline constexpr size_t kEncodingFlagsOffset = 4;
inline constexpr std::byte kHoldsPointer{16};

// Thrown by the reader. The message completes a sentence that starts with the file's path.
struct BadFile : std::runtime_error {
  using std::runtime_error::runtime_error;
};

}  // namespace cells::persistence
