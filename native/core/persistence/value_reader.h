// ValueReader: the stack on which a file's records build values. value_writer.h is the other side.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <span>
#include <utility>
#include <vector>

#include "core/arc/front.h"
#include "core/base/attachment.h"
#include "core/base/value.h"
#include "format.h"
#include "input.h"

namespace cells::persistence {

// An object goes on the stack as soon as its size is known, and its content is copied in as the chunks come.
// The caller reads no other record until then, so nothing can take an object that is only partly filled.
class ValueReader {
 public:
  // A value that has been taken off the stack.
  struct Popped {
    Format format;
    // Whether the value is an Arc that other values may hold too.
    bool is_shared;
    // Meaningless if the reader does not build.
    Item item;
  };

  // A reader that does not build makes the same checks, but allocates no object.
  explicit ValueReader(bool builds) noexcept : builds_(builds) {}

  [[nodiscard]] bool empty() const noexcept { return stack_.empty(); }
  [[nodiscard]] bool awaits_content() const noexcept { return content_left_ != 0; }

  // Reads what the chunk has of the newest object's content.
  void read_content(Input& input) {
    const auto part = input.bytes(std::clamp<uint64_t>(input.left_in_chunk(), 1, content_left_));
    if (builds_) content_ = std::copy(part.begin(), part.end(), content_);
    content_left_ -= part.size();
  }

  // Reads the operands of a record. False if it is not one of those that build values.
  bool read(Record record, Input& input) {
    if (record == Record::kEncoded) {
      read_encoded(input);
    } else if (record == Record::kNumber) {
      stack_.push_back({record, false, input.fixed<double>(), {}});
    } else if (record == Record::kUndefined) {
      stack_.push_back({record, false, 0, {}});
    } else if (record == Record::kAttachment) {
      read_attachment(input);
    } else if (record == Record::kSharedBytes) {
      read_shared_bytes(input);
    } else if (record == Record::kDefine) {
      define();
    } else if (record == Record::kReference) {
      const uint64_t number = input.uint();
      require(number < defined_.size(), "a reference leads to nothing");
      stack_.push_back(defined_[number]);
    } else {
      return false;
    }
    return true;
  }

  Popped pop() {
    require(!stack_.empty(), "a value is missing");
    Slot slot = std::move(stack_.back());
    stack_.pop_back();
    require(slot.record != Record::kAttachment && slot.record != Record::kSharedBytes,
            "bytes stand in place of a value");
    Format format = Format::kEncoded;
    if (slot.record == Record::kNumber) format = Format::kNumber;
    if (slot.record == Record::kUndefined) format = Format::kUndefined;
    if (!slot.object && format == Format::kNumber) return {format, slot.is_shared, Item(slot.number)};
    return {format, slot.is_shared, Item(Ref<Value>::adopt(static_cast<Value*>(slot.object.leak())))};
  }

 private:
  struct Slot {
    // The record that made it.
    Record record;
    bool is_shared;
    double number;
    // A number or undefined has an object only once it is an Arc.
    Ref<Object> object;
  };

  void read_encoded(Input& input) {
    const uint64_t link_count = input.uint();
    const uint64_t size = input.size(Value::kMaxSize);
    require(size > kEncodingHeaderSize, "a value is empty");
    require(link_count <= stack_.size() && link_count <= size, "a value's links are missing");
    links_.clear();
    for (Slot& slot : std::span(stack_).last(builds_ ? link_count : 0)) {
      links_.push_back(std::move(object_of(slot)));
    }
    stack_.resize(stack_.size() - link_count);
    push(Record::kEncoded, size, [&] { return Value::allocate(size, links_); });
  }

  void read_attachment(Input& input) {
    const auto type = input.fixed<uint8_t>();
    const uint64_t size = input.size(Value::kMaxSize);
    const bool is_whole_value = type > kWholeValue;
    const auto content = static_cast<Attachment::Content>(is_whole_value ? type - kWholeValue : type);
    require(content <= Attachment::kUtf16 && size != 0 && (content != Attachment::kUtf16 || size % 2 == 0),
            "an attachment is malformed");
    push(Record::kAttachment, size, [&] { return Attachment::allocate(size, content, is_whole_value); });
  }

  void read_shared_bytes(Input& input) {
    const uint64_t size = input.size(UINT64_MAX);
    push(Record::kSharedBytes, size, [&] {
      const Ref<SharedBytes> bytes = make<SharedBytes>(size);
      return Unfilled<SharedBytes>{bytes, bytes->bytes()};
    });
  }

  template <class Allocate>
  void push(Record record, uint64_t size, Allocate allocate) {
    stack_.push_back({record, false, 0, {}});
    content_left_ = size;
    if (!builds_) return;
    auto unfilled = allocate();
    stack_.back().object = std::move(unfilled.object);
    content_ = unfilled.bytes.data();
  }

  void define() {
    require(!stack_.empty() && !stack_.back().is_shared && stack_.back().record != Record::kAttachment,
            "a definition has no value");
    Slot& slot = stack_.back();
    if (builds_) object_of(slot);
    slot.is_shared = true;
    defined_.push_back(slot);
  }

  static Ref<Object>& object_of(Slot& slot) {
    if (slot.object) return slot.object;
    return slot.object = slot.record == Record::kNumber ? Value::number(slot.number) : Value::undefined();
  }

  const bool builds_;
  std::vector<Slot> stack_;
  // The objects that have numbers.
  std::deque<Slot> defined_;
  std::vector<Ref<Object>> links_;
  // Where the rest of the newest object's content goes, and the size of that rest.
  std::byte* content_ = nullptr;
  uint64_t content_left_ = 0;
};

}  // namespace cells::persistence
