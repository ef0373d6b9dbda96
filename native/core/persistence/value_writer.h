// ValueWriter: writes the records that put one value on the reader's stack.
#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <vector>

#include "core/arc/front.h"
#include "core/base/attachment.h"
#include "core/base/value.h"
#include "format.h"
#include "output.h"

namespace cells::persistence {

// A value's links are written before the value. The walk keeps its own stack, since Arcs nest to any depth.
//
// An object that has several owners gets a number when it is first written, and is a reference to that number
// afterwards. An object with one owner cannot be met again, so neither side has to remember it.
class ValueWriter {
 public:
  explicit ValueWriter(Output& output) noexcept : output_(output) {}

  // Writes nothing and returns false if the value holds a cell or a pointer, however deeply. `is_shared` says
  // that the value itself may be an Arc that something else in the file holds too.
  bool write(const Item& item, bool is_shared) {
    if (item.value() == nullptr) {
      write_primitive(item);
      return true;
    }
    const Output::Mark start = output_.mark();
    path_.clear();
    newly_defined_.clear();
    if (walk(*item.value(), is_shared)) return true;
    output_.rewind(start);
    for (const uint64_t serial : newly_defined_) numbers_.erase(serial);
    return false;
  }

 private:
  struct Frame {
    Value* value;
    size_t next_link;
    bool is_shared;
  };

  bool walk(Value& root, bool is_shared) {
    if (!enter(root, is_shared)) return false;
    while (!path_.empty()) {
      Frame& frame = path_.back();
      if (frame.next_link < frame.value->links().size()) {
        Object& link = *frame.value->links()[frame.next_link++];
        if (!enter(link, link.strong_count() > 1)) return false;
        continue;
      }
      write_value(*frame.value);
      if (frame.is_shared) define(*frame.value);
      path_.pop_back();
    }
    return true;
  }

  // Writes an object that has no links, or else adds it to the path. False if the object cannot be saved.
  bool enter(Object& object, bool is_shared) {
    if (const auto known = numbers_.find(object.serial()); known != numbers_.end()) {
      output_.record(Record::kReference);
      output_.uint(known->second);
    } else if (Attachment::serves(object.kind())) {
      auto& attachment = static_cast<Attachment&>(object);
      output_.record(Record::kAttachment);
      output_.fixed<uint8_t>(attachment.content() + (attachment.is_whole_value() ? kWholeValue : 0));
      output_.sized(attachment.bytes(), attachment);
    } else if (SharedBytes::serves(object.kind())) {
      output_.record(Record::kSharedBytes);
      output_.sized(static_cast<SharedBytes&>(object).bytes(), object);
      if (is_shared) define(object);
    } else if (Value::serves(object.kind()) && !holds_pointer(static_cast<Value&>(object))) {
      path_.push_back({static_cast<Value*>(&object), 0, is_shared});
    } else {
      return false;
    }
    return true;
  }

  static bool holds_pointer(const Value& value) noexcept {
    return value.format() == Format::kEncoded && value.bytes().size() > kEncodingFlagsOffset &&
           (value.bytes()[kEncodingFlagsOffset] & kHoldsPointer) != std::byte{};
  }

  void write_value(Value& value) {
    if (value.format() != Format::kEncoded) return write_primitive(value.peek());
    output_.record(Record::kEncoded);
    output_.uint(value.links().size());
    output_.sized(value.bytes(), value);
  }

  void write_primitive(const Item& item) {
    if (item.format() == Format::kUndefined) return output_.record(Record::kUndefined);
    output_.record(Record::kNumber);
    output_.fixed(item.number());
  }

  void define(const Object& object) {
    output_.record(Record::kDefine);
    newly_defined_.push_back(object.serial());
    numbers_.emplace(object.serial(), numbers_.size());
  }

  Output& output_;
  std::vector<Frame> path_;
  // By serial. It is a tree because a hash table would pause the thread as it grew.
  std::map<uint64_t, uint64_t> numbers_;
  // The serials that the current value has added to numbers_.
  std::vector<uint64_t> newly_defined_;
};

}  // namespace cells::persistence
