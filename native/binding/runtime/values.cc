// Moves encoded values between JavaScript's buffers and native memory. lib/transport is the other side.
#include <algorithm>
#include <array>
#include <cstring>
#include <new>
#include <vector>

#include "core/base/attachment.h"
#include "core/base/checks.h"
#include "exports.h"

namespace cells {
namespace {

enum ValueArgument : uint8_t { kReceiveBuffer, kBytes, kLinks, kAttachedBytes };

// In the receive buffer, the bytes of a value are followed by one of these for each link.
struct DeliveredLink {
  double handle;
  double kind;
  // The size of a binary attachment, and otherwise 0.
  double binary_size;
};

// The link's bytes if it is a binary attachment, and otherwise none.
std::span<const std::byte> binary_in(const Object& link) noexcept {
  if (!Attachment::serves(link.kind())) return {};
  const auto& attachment = static_cast<const Attachment&>(link);
  return attachment.content() == Attachment::kBinary ? attachment.bytes() : std::span<const std::byte>();
}

// Copies the attachment that `description` stands for from the start of `bytes`, and advances `bytes`.
Ref<Object> take_attachment(uint64_t description, std::span<const std::byte>& bytes) {
  const uint64_t size = description / kAttachmentSizeUnit;
  const uint64_t content = description % kWholeValueFlag;
  if (size > bytes.size() || size > Value::kMaxSize || content > Attachment::kUtf16) {
    fail_argument("An attachment is malformed.");
  }
  const bool is_whole_value = (description & kWholeValueFlag) != 0 && content != Attachment::kBinary;
  return Attachment::copy_of(std::exchange(bytes, bytes.subspan(size)).first(size),
                             static_cast<Attachment::Content>(content), is_whole_value);
}

// The Target is the handle of an attachment, which ends here.
Ref<Attachment> consume_attachment(Call& call) {
  HandleTable::Entry& entry = call.entry();
  Ref<Attachment> attachment = Ref<Attachment>::share(&Call::as<Attachment>(entry));
  call.context.handles.release(entry);
  return attachment;
}

void attachment_text(Call& call) { call.returned = call.context.strings.make(*consume_attachment(call)); }

void attachment_copy(Call& call) {
  const Ref<Attachment> attachment = consume_attachment(call);
  const std::span<std::byte> target = call.bytes(0);
  if (target.size() != attachment->bytes().size()) fail_argument("The buffer has the wrong size.");
  std::copy(attachment->bytes().begin(), attachment->bytes().end(), target.begin());
}

uint64_t serial_in_first(const Call& call) {
  const uint64_t serial = call.integer(Register::kFirst);
  if (serial == 0) fail_argument("0 is not a serial.");
  return serial;
}

// This may follow a write, such as update(), which must not fail once it has taken effect.
void cache_weakly(Call& call) {
  try {
    call.context.snapshots.add(serial_in_first(call), call.argument(0, napi_object),
                               call.integer(Register::kSecond) != 0);
  } catch (const std::bad_alloc&) {
    return;  // The next read decodes the value again.
  }
}

constexpr std::array kOperations = {
    Operation{"attachmentText", run<attachment_text, Stack::kAny>},
    Operation{"attachmentCopy", run<attachment_copy, Stack::kAny>},
    Operation{"cacheWeakly", run<cache_weakly, Stack::kAny>},
};
const Exports kExports(kOperations);

}  // namespace

Ref<Value> Call::incoming_encoded() const {
  const uint64_t size = integer(Register::kInNumber);
  const uint64_t link_count = integer(Register::kInLinks);
  if (size > Value::kMaxSize) fail("ERR_CELL_LIMIT", "The value is over 256 MiB encoded. Use SharedBytes.");
  const std::span<const std::byte> encoded = bytes(kBytes);
  if (size > encoded.size() || link_count > size) fail_argument("The value is larger than its buffer.");

  std::vector<Ref<Object>> links;
  if (link_count != 0) {
    const std::span<const std::byte> numbers = bytes(kLinks);
    if (link_count > numbers.size() / sizeof(double)) fail_argument("There are more links than handles.");
    std::span<const std::byte> attached;
    links.reserve(link_count);
    for (size_t index = 0; index < link_count; ++index) {
      double number = 0;
      std::memcpy(&number, &numbers[index * sizeof number], sizeof number);
      if (number < 0 && number >= -kMaxSafeInteger) {
        if (attached.data() == nullptr) attached = bytes(kAttachedBytes);
        links.push_back(take_attachment(static_cast<uint64_t>(-number), attached));
      } else {
        links.push_back(share(number >= 0 && number <= kMaxSafeInteger ? static_cast<Handle>(number) : 0));
      }
    }
  }
  return Value::encoded(encoded.first(size), links);
}

bool Call::make_room_in_receive_buffer(const Value& value) {
  const size_t room = value.bytes().size() + value.links().size() * sizeof(DeliveredLink);
  if (receive_buffer_.empty()) receive_buffer_ = bytes(kReceiveBuffer);
  if (room > receive_buffer_.size()) {
    set(Register::kOutForm, Form::kNoRoom);
    set(Register::kOutNumber, room);
    set(Register::kOutLinks, 0);
    return false;
  }
  context.handles.reserve(value.links().size());
  return true;
}

// True if the value has little binary data, or if JavaScript holds a buffer for each of its binary
// attachments. Otherwise this lists their sizes in the receive buffer, and answers kNoRoom. JavaScript
// identifies the buffers that it holds by a hash of their sizes.
bool Call::has_reserved_binary(const Value& value) noexcept {
  // A process that cannot allocate this much is about to be ended by V8.
  constexpr size_t kWorthReserving = size_t{64} << 10U;
  constexpr uint64_t kHashMask = (uint64_t{1} << 52U) - 1;
  size_t count = 0;
  size_t total = 0;
  uint64_t hash = 0;
  for (const Ref<Object>& link : value.links()) {
    const size_t size = binary_in(*link).size();
    if (size == 0) continue;
    const auto number = static_cast<double>(size);
    std::memcpy(&receive_buffer_[count++ * sizeof number], &number, sizeof number);
    total += size;
    hash = (hash * 1'000'003 + size) & kHashMask;
  }
  if (total < kWorthReserving || at(Register::kReservedBinary) == static_cast<double>(hash)) return true;
  set(Register::kOutForm, Form::kNoRoom);
  set(Register::kOutLinks, count);
  set(Register::kOutSerial, hash);
  return false;
}

void Call::fill_receive_buffer(const Value& value) {
  CELLS_ASSERT(value.bytes().size() + value.links().size() * sizeof(DeliveredLink) <= receive_buffer_.size());
  std::byte* out = std::copy(value.bytes().begin(), value.bytes().end(), receive_buffer_.data());
  for (const Ref<Object>& object : value.links()) {
    // An attachment's handle ends while the value is decoded, so V8 need not be told of its size.
    const Handle handle =
        Attachment::serves(object->kind()) ? context.handles.add(object, 0) : context.handles.add(object);
    const DeliveredLink link{static_cast<double>(handle), static_cast<double>(object->kind()),
                             static_cast<double>(binary_in(*object).size())};
    std::memcpy(out, &link, sizeof link);
    out += sizeof link;
  }
}

bool Call::return_if_long_string(const Value& value) {
  Object& link = *value.links().front();
  if (!Attachment::serves(link.kind()) || !static_cast<Attachment&>(link).is_whole_value()) return false;
  returned = context.strings.make(static_cast<Attachment&>(link));
  set(Register::kOutForm, Form::kReturned);
  set(Register::kOutNumber, false);
  return true;
}

}  // namespace cells
