// The numbers of a call. The build copies each declaration marked @shared into lib/runtime/protocol.ts.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "core/base/tuning.h"

namespace cells {

// Numbers cross in a block of doubles that both sides can see, which costs less than arguments and
// results do. JavaScript can write anything there, so each is read once and checked.
// @shared
enum class Register : uint8_t {
  kTarget,  // the handle to act on
  kFirst,
  kSecond,
  kThird,
  kKey,  // the length of a short key, or kNumberKey, or kLongKey
  kKeyNumber,
  kResult,
  kExtra,
  kInForm,  // the value going into a cell
  kInNumber,
  kInLinks,
  kReservedBinary,  // lasts from call to call: see lib/transport/reserve.ts
  kOutForm,         // the value coming out
  kOutNumber,
  kOutLinks,
  kOutSerial,
  kOutCount,  // what an AtomicArc's word holds while the value is current, or 1 if a Channel must warn
  kFailed,    // 1 if the call failed, since Node may drop its exception: see confirm() in addon.ts
  kFourth,    // further operands, which few calls have
  kFifth,
  kFreedSerial,  // of the last value that a write of this thread freed. It lasts until the next such write.
  kCopyWord,     // what a local copy of a map's entry needs: see binding/map/local_reads.cc
  kCopyVersionLow,
  kCopyVersionHigh,
  kCopyDeadline,
  kCopyTtlStart,
  kCopyEncodedSize,
  kCopyAttachedSize,
  kCount,
};

// JavaScript copies a Latin-1 key of up to this length into Registers::key. A longer key is passed to a
// native call, which copies it more quickly.
// @shared
inline constexpr size_t kShortKeyLength = 40;
// @shared
inline constexpr size_t kNumberKey = 41;
// @shared
inline constexpr size_t kLongKey = 42;
// @shared
inline constexpr size_t kMaxKeyLength = 65536;
// @shared
inline constexpr size_t kInlineBufferSize = 1024;

// The memory that JavaScript shares. Its parts have no padding, so JavaScript can compute their offsets.
struct alignas(tuning::kCacheLine) Registers {
  std::array<double, static_cast<size_t>(Register::kCount)> values{};
  std::array<std::byte, kShortKeyLength> key{};
  // Carries a small value with no links out of a cell. Unlike the receive buffer, it takes no Node-API call.
  std::array<std::byte, kInlineBufferSize> inline_buffer{};
};

// How a value crosses. Each comment says what kInNumber or kOutNumber then holds.
// @shared
enum class Form : uint8_t {
  kNone,  // there is no value
  kUndefined,
  kNumber,    // the number itself
  kEncoded,   // the size of its bytes
  kArc,       // in: the handle of an Arc, whose value is to be shared
  kUnread,    // out: nothing, since the caller has it already or will ask for it
  kReturned,  // out: 1 if it has mutable parts. The call returns the decoded value.
  kNoRoom,    // out: the size that the receive buffer must have. The call changed nothing.
              // If kOutLinks is not 0, buffers for binary data are needed instead: see Call::reserve_copy.
};

// Each link of an incoming value is a double: a handle, or else the negated description of an attachment.
// That is its size * kAttachmentSizeUnit, plus kWholeValueFlag if that applies, plus its Attachment::Content.
// @shared
inline constexpr size_t kWholeValueFlag = 4;
// @shared
inline constexpr size_t kAttachmentSizeUnit = 8;

// How an attempt on a lock or a once cell went.
// @shared
enum class Status : uint8_t { kBusy, kAcquired, kRecovered, kWrongFill, kFull };

// What an attempt requires of a cell that may be empty.
// @shared
enum class Need : uint8_t { kAny, kFull, kEmpty };

}  // namespace cells
