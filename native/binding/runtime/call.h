// One call from JavaScript: checked access to its operands, and the way values go in and out.
#pragma once

#include <node_api.h>

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <type_traits>

#include "context.h"
#include "core/base/value.h"
#include "core/waiting/wait_queue.h"
#include "failure.h"
#include "handle_table.h"
#include "protocol.h"

namespace cells {

// Invariants:
// - No method runs JavaScript, so nothing can re-enter the addon or detach a buffer during a call.
// - Every operand is checked, because JavaScript can write anything to the registers.
// - A value is never taken out of a cell and then lost. An operation calls reserve_copy(), which may fail,
//   before it changes the cell, and deliver(), which cannot fail, afterwards.
//
// For example, a take() of a 100 KB array with a 64 KB receive buffer: reserve_copy() sets kNoRoom and
// returns false, and the operation returns with the cell unchanged. JavaScript allocates a larger buffer and
// calls again. Now reserve_copy() succeeds, the operation empties the cell, and deliver() copies the bytes.
class Call {
 public:
  Call(napi_env env, napi_callback_info info, Context& owner) noexcept
      : context(owner), env_(env), info_(info), registers_(owner.registers.get()) {}

  Context& context;
  napi_value returned = nullptr;

  // ---- Registers

  [[nodiscard]] double number(Register from) const noexcept { return at(from); }

  // A whole number that a double holds exactly.
  [[nodiscard]] uint64_t integer(Register from) const {
    const double number = at(from);
    if (!(number >= 0 && number <= kMaxSafeInteger)) fail_argument("An operand is out of range.");
    return static_cast<uint64_t>(static_cast<int64_t>(number));
  }

  template <class Enum>
  [[nodiscard]] Enum choice(Register from, Enum last) const {
    const uint64_t number = integer(from);
    if (number > static_cast<uint64_t>(last)) fail_argument("An operand is none of its choices.");
    return static_cast<Enum>(number);
  }

  [[nodiscard]] sync::Clock::duration milliseconds(Register from) const;

  // When a blocking call must return. It is at most 100 ms away, because terminate() cannot stop a thread in
  // C++.
  [[nodiscard]] Instant deadline(Register from) const;

  // The operands of a call that may wait in a FairQueue. The register kFirst holds the milliseconds for which
  // it may block, and kSecond the token of its waiter. With a token of 0 the waiter is null, and the call
  // only spins. The waiter of an event loop parks instead of blocking, so it has no deadline.
  struct Waiting {
    Waiter* waiter;
    Instant deadline;
    [[nodiscard]] bool blocks() const noexcept { return waiter == nullptr || waiter->is_blocking(); }
  };
  [[nodiscard]] Waiting waiting(Cell& cell) const;

  // Throws if terminate() has been called for this thread, which will then stop as soon as the call returns.
  void fail_if_terminated() const;

  template <class T>
  void set(Register to, T value) noexcept {
    if constexpr (std::is_floating_point_v<T>) {
      at(to) = value;
    } else {
      at(to) = static_cast<double>(static_cast<int64_t>(value));
    }
  }

  template <class T>
  void result(T value) noexcept {
    set(Register::kResult, value);
  }

  // Gives the threadId that Node has for a thread, or -1 for none.
  void set_thread(Register to, ThreadId thread) noexcept {
    set(to, thread == 0 ? -1 : node_thread_id(thread));
  }
  void result_thread(ThreadId thread) noexcept { set_thread(Register::kResult, thread); }

  // ---- Arguments

  [[nodiscard]] napi_value argument(size_t index) const noexcept;
  [[nodiscard]] napi_value argument(size_t index, napi_valuetype type) const;
  [[nodiscard]] std::u16string string(size_t index) const;
  [[nodiscard]] std::span<std::byte> bytes(size_t index) const;

  // ---- Results

  [[nodiscard]] napi_value text(std::u16string_view units) const;
  [[nodiscard]] napi_value array(std::span<const napi_value> elements) const;

  template <class Number, size_t kCount>
  [[nodiscard]] napi_value numbers(const std::array<Number, kCount>& numbers) const {
    std::array<napi_value, kCount> elements{};
    for (size_t index = 0; index < kCount; ++index) {
      napi_create_double(env_, static_cast<double>(numbers[index]), &elements[index]);
    }
    return array(elements);
  }

  // An ArrayBuffer over memory that is never freed. Throws if `memory` is null, as after a bad index.
  [[nodiscard]] napi_value view(void* memory, size_t size) const;

  // ---- Handles

  [[nodiscard]] HandleTable::Entry& entry(Register from = Register::kTarget) const {
    return open_entry(integer(from));
  }

  template <class T>
  static T& as(const HandleTable::Entry& entry) {
    if (!T::serves(entry.object->kind())) fail("ERR_CELL_WRONG_KIND", "The handle is of another kind.");
    return static_cast<T&>(*entry.object);
  }

  template <class T>
  [[nodiscard]] T& target() const {
    return as<T>(entry());
  }

  // The target's entry, which must hold a lock. Unlike entry(), this accepts a handle that has been released.
  [[nodiscard]] HandleTable::Entry& holder() const {
    HandleTable::Entry* entry = context.handles.find(integer(Register::kTarget));
    if (entry == nullptr || !entry->holding) fail("ERR_CELL_DISPOSED", "The guard has ended.");
    return *entry;
  }

  [[nodiscard]] bool is_holder() const {
    const HandleTable::Entry* entry = context.handles.find(integer(Register::kTarget));
    return entry != nullptr && entry->holding;
  }

  // A new reference to the handle's object, to be kept by an ID, a name, another handle or a value.
  [[nodiscard]] Ref<Object> share(Handle handle) const;

  // The target's entry. Throws unless it holds the only reference, in which case no other thread can get one.
  [[nodiscard]] HandleTable::Entry& sole_owner() const;

  // Records how much native memory the entry's cell now keeps alive, and tells V8.
  void set_external_size(HandleTable::Entry& entry, size_t bytes) noexcept {
    context.handles.set_external_size(entry, bytes);
    context.report_external_size();
  }

  // ---- Values. Such calls have the arguments (receive buffer, bytes, links, attached bytes).

  [[nodiscard]] bool has_incoming() const noexcept { return at(Register::kInForm) != 0; }

  [[nodiscard]] Item incoming() const {
    const Form form = choice(Register::kInForm, Form::kEncoded);
    if (form == Form::kNumber) return Item(at(Register::kInNumber));
    return form == Form::kEncoded ? Item(incoming_encoded()) : Item();
  }

  // Also accepts an Arc's existing value. Only AtomicArc and Channel may: other cells assume that they own a
  // new value.
  [[nodiscard]] Item incoming_or_arc() const {
    if (choice(Register::kInForm, Form::kArc) != Form::kArc) return incoming();
    return Item(Ref<Value>::share(&as<Value>(entry(Register::kInNumber))));
  }

  // Makes sure that deliver() cannot fail. Returns false if the receive buffer is too small, and tells
  // JavaScript the size that it needs. This may move the handle table's entries, which invalidates references
  // to them.
  bool make_room(const Value* value) {
    return value == nullptr || value->format() != Format::kEncoded || fits_inline(*value) ||
           make_room_in_receive_buffer(*value);
  }

  // As make_room(), for an operation that changes the cell and cannot undo that if decoding fails. It also
  // has JavaScript allocate the buffers for the value's large binary data first: see
  // lib/transport/reserve.ts.
  bool reserve_copy(const Value* value) {
    return make_room(value) && (value == nullptr || value->links().empty() || has_reserved_binary(*value));
  }

  // Hands the value to JavaScript. make_room() must have returned true for it.
  void deliver(const Item& item) {
    if (item.format() == Format::kEncoded) {
      deliver_encoded(*item.value());
    } else {
      deliver_scalar(item.format(), item.number());
    }
  }

  // Delivers undefined or a number in the registers. An encoded value is not delivered: the call answers
  // kUnread, and JavaScript fetches the value with another call if it needs it.
  void deliver_scalar(Format format, double number) noexcept {
    if (format == Format::kNumber) {
      set(Register::kOutForm, Form::kNumber);
      set(Register::kOutNumber, number);
    } else {
      set(Register::kOutForm, format == Format::kUndefined ? Form::kUndefined : Form::kUnread);
    }
  }

  // For reads that leave the value where it is.
  void deliver_copy(const Item& item) {
    if (make_room(item.value())) deliver(item);
  }

  // Like deliver_copy(), but returns this thread's snapshot of the value if the thread has one.
  void deliver_shared(const Item& item) {
    if (item.format() == Format::kEncoded) return deliver_shared(item.value());
    deliver_scalar(item.format(), item.number());
  }

  // A null `value` is delivered as undefined.
  void deliver_shared(const Value* value) {
    if (!deliver_without_decoding(value) && make_room(value)) deliver_encoded(*value);
  }

  // Delivers undefined, a number, a long string or this thread's snapshot. For any other value it answers
  // kUnread, and returns false.
  bool deliver_without_decoding(const Value* value) {
    const Format format = value == nullptr ? Format::kUndefined : value->format();
    deliver_scalar(format, format == Format::kNumber ? value->as_number() : 0);
    if (format != Format::kEncoded) return true;
    set(Register::kOutSerial, value->serial());
    if (value->links().size() == 1 && return_if_long_string(*value)) return true;
    const SnapshotCache::Slot* slot = context.snapshots.find(value->serial());
    if (slot == nullptr) return false;
    returned = context.snapshots.target_of(*slot);
    if (returned == nullptr) return false;
    set(Register::kOutForm, Form::kReturned);
    set(Register::kOutNumber, slot->has_mutable_parts);
    return true;
  }

 private:
  static constexpr double kMaxSafeInteger = 9007199254740991.0;

  [[nodiscard]] double& at(Register index) const noexcept {
    return registers_.values[static_cast<size_t>(index)];
  }

  [[nodiscard]] HandleTable::Entry& open_entry(Handle handle) const {
    HandleTable::Entry* entry = context.handles.find(handle);
    if (entry == nullptr || !entry->open || !entry->object) {
      fail("ERR_CELL_DISPOSED", "A handle was used after it was disposed.");
    }
    return *entry;
  }

  [[nodiscard]] Ref<Value> incoming_encoded() const;

  // lib/transport/transport.ts applies the same test, to know which buffer to decode.
  static bool fits_inline(const Value& value) noexcept {
    return value.bytes().size() <= kInlineBufferSize && value.links().empty();
  }

  void deliver_encoded(const Value& value) {
    if (fits_inline(value)) {
      std::copy(value.bytes().begin(), value.bytes().end(), registers_.inline_buffer.data());
    } else {
      fill_receive_buffer(value);
    }
    set(Register::kOutForm, Form::kEncoded);
    set(Register::kOutNumber, value.bytes().size());
    set(Register::kOutLinks, value.links().size());
    set(Register::kOutSerial, value.serial());
  }

  bool make_room_in_receive_buffer(const Value& value);
  bool has_reserved_binary(const Value& value) noexcept;
  void fill_receive_buffer(const Value& value);
  bool return_if_long_string(const Value& value);

  napi_env env_;
  napi_callback_info info_;
  Registers& registers_;
  std::span<std::byte> receive_buffer_;
};

}  // namespace cells
