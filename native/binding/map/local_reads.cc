// The operations behind a thread's local copies of a map's entries. core/map/local_copies.h has the protocol.
#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "binding/runtime/exports.h"
#include "binding/table/keys.h"
#include "core/base/attachment.h"
#include "core/base/immortal.h"
#include "operands.h"

namespace cells {
namespace {

static_assert(std::endian::native == std::endian::little, "JavaScript reads a version word as two halves");

// One larger value would push many small ones out of a thread's cache. docs/caching.md states these limits.
constexpr size_t kMostEncodedBytesCopied = size_t{16} << 10U;
constexpr size_t kMostAttachedBytesCopied = size_t{512} << 10U;

// Whether a thread may keep a copy of the entry. If so, this sets the registers that give the copy's size. A
// copy of a handle would keep its cell alive, and binary data must be each caller's own.
bool describe_copy(Call& call, const Entry& entry) noexcept {
  size_t encoded = 0;
  size_t attached = 0;
  if (const Value* value = entry.value()) {
    encoded = value->bytes().size();
    if (encoded > kMostEncodedBytesCopied) return false;
    for (const Ref<Object>& link : value->links()) {
      if (!Attachment::serves(link->kind())) return false;
      const auto& attachment = static_cast<const Attachment&>(*link);
      attached += attachment.bytes().size();
      if (attachment.content() == Attachment::kBinary || attached > kMostAttachedBytesCopied) return false;
    }
  }
  call.set(Register::kCopyEncodedSize, encoded);
  call.set(Register::kCopyAttachedSize, attached);
  return true;
}

// Reads an entry of which the caller has a copy, or wants one. First holds the serial of the copy's value, or
// 0, and that value is delivered as kUnread. Second says whether the read counts as a hit or a miss, and
// Third holds a refreshAfter, or 0.
//
// Extra says whether the value may be kept. If so, kCopyWord and the registers after it hold its stamp, or
// kCopyWord is -1. Result is as for mapGetAndCheckAge.
[[gnu::flatten]] void map_read_for_copy(Call& call) {
  const uint64_t known_serial = call.integer(Register::kFirst);
  const Time refresh_after = call.number(Register::kThird);
  HandleTable::Entry& handle = call.entry();
  Store& store = Call::as<MapCell>(handle).store();
  const Key key = staged_key(call);
  const Store::Read read(store, slot_of(call, handle, store), key);
  if (call.number(Register::kSecond) != 0) read.count();
  const Entry* entry = read.entry();
  call.result(entry != nullptr && refresh_after != 0 && read.may_need_refresh(refresh_after));

  const bool may_keep = entry != nullptr && describe_copy(call, *entry);
  call.set(Register::kExtra, may_keep);
  if (!may_keep) return deliver_found(call, entry);

  call.set(Register::kCopyWord, -1);
  if (const auto stamp = read.watch(key)) {
    call.set(Register::kCopyWord, stamp->word);
    call.set(Register::kCopyVersionLow, static_cast<int32_t>(stamp->version));
    call.set(Register::kCopyVersionHigh, static_cast<int32_t>(stamp->version >> 32U));
    call.set(Register::kCopyDeadline, stamp->deadline);
    call.set(Register::kCopyTtlStart, stamp->ttl_start);
  }
  const uint64_t serial = entry->is_number() ? 0 : entry->value()->serial();
  call.set(Register::kOutSerial, serial);
  if (serial != 0 && serial == known_serial) return call.set(Register::kOutForm, Form::kUnread);
  deliver_found(call, entry);
}

// JavaScript has no clock that counts suspend and that fake timers leave alone.
void map_now(Call& call) { call.result(call.target<MapCell>().store().now()); }

void map_hit_counter(Call& call) {
  call.result(call.target<MapCell>().store().hit_counter(call.context.registers.index()));
}

// A view of the chunk that holds the counter whose index is in First.
void map_hit_counters(Call& call) {
  const uint64_t first = call.integer(Register::kFirst) / kHitCountersPerChunk * kHitCountersPerChunk;
  call.returned = call.view(immortal<LocalCopyMemory>().hit_counters.find(first),
                            kHitCountersPerChunk * sizeof(HitCounter));
}

void map_version_words(Call& call) {
  auto& words = immortal<LocalCopyMemory>().words;
  call.returned = call.view(words.data(), sizeof words);
}

constexpr std::array kOperations = {
    Operation{"mapReadForCopy", run<map_read_for_copy>},  Operation{"mapNow", run<map_now, Stack::kAny>},
    Operation{"mapHitCounter", run<map_hit_counter>},     Operation{"mapHitCounters", run<map_hit_counters>},
    Operation{"mapVersionWords", run<map_version_words>},
};
const Exports kExports(kOperations);

}  // namespace
}  // namespace cells
