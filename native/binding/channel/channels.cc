// The calls of Channel. lib/cells/channel/operations.ts says what each takes and gives.
//
// A call that opens a Delivery records it in the thread's handle table, so that the thread's end settles it.
// The delivery has a handle of its own, and so outlives the handle of its channel.
#include <array>
#include <cstdint>
#include <cstring>
#include <limits>
#include <memory>
#include <span>
#include <utility>
#include <vector>

#include "binding/runtime/exports.h"
#include "binding/waiting/monitor.h"
#include "core/base/background.h"
#include "core/base/immortal.h"
#include "core/channel/channel_cell.h"
#include "patience.h"

namespace cells {
namespace {

// Decoding can run out of memory or stack, unless the value is small and has no links. So a receiver takes
// any other value as a Delivery, which it settles after decoding. A level of nesting takes at least two
// bytes, so a small value has under 40 levels, which fit in the stack that StackCheck has proved.
bool may_fail_to_decode(const Value* value) noexcept {
  constexpr size_t kSmallValue = 80;
  static_assert(kSmallValue <= kInlineBufferSize, "a small value needs no room in the handle table");
  return value != nullptr && (value->bytes().size() > kSmallValue || !value->links().empty());
}

// Reads a Patience from kThird. For kWait without a token, calls `spin` first.
template <class Spin>
ChannelCell::Caller channel_caller(const Call& call, ChannelCell& channel, Spin spin) {
  const Patience patience = call.choice(Register::kThird, Patience::kWait);
  if (patience != Patience::kWait) return {.ignores_reservation = patience == Patience::kTry};
  const Call::Waiting waiting = call.waiting(channel);
  if (waiting.waiter == nullptr) spin();
  return {waiting.waiter, waiting.deadline};
}

// Tells JavaScript, in kOutCount, whether to try to claim the warning for a job that was set aside.
void report_warning_due(Call& call, const ChannelCell& channel) noexcept {
  call.set(Register::kOutCount, channel.is_warning_due());
}

// Ends a call on a channel's own handle. A call that has made no room for handles may pass the entry that it
// looked up at its start, which spares the commonest calls a second look-up.
void report_outcome(Call& call, ChannelCell& channel, ChannelOutcome outcome,
                    HandleTable::Entry* entry = nullptr) {
  call.set_external_size(entry != nullptr ? *entry : call.entry(), channel.external_size());
  call.result(outcome);
  report_warning_due(call, channel);
}

Delivery& delivery_of(const HandleTable::Entry& entry) {
  static_cast<void>(Call::as<ChannelCell>(entry));
  return *static_cast<Delivery*>(entry.hold_record.node_or_slot);
}

// A sender that has to wait keeps its Value under a handle, and passes that handle as it would an Arc's.
Item item_to_send(const Call& call) {
  Item item = call.incoming_or_arc();
  if (item.format() == Format::kUndefined) fail_argument("A channel cannot carry undefined.");
  return item;
}

// The monitor fires a channel's timer, so it is started wherever a wait enters the channel. If the system
// refuses, nothing is lost: a blocked receiver polls after each slice, and an async wait needs the monitor.
Time wait_operand(const Call& call, Register from) {
  const Time wait = call.number(from);
  if (!(wait >= 0)) fail_argument("A time is out of range.");
  if (wait > 0) try_start_monitor();
  return wait;
}

int32_t priority_operand(const Call& call, Register from) {
  using Limits = std::numeric_limits<int32_t>;
  const double priority = call.number(from);
  if (!(priority >= Limits::min() && priority <= Limits::max())) fail_argument("A priority is out of range.");
  return static_cast<int32_t>(priority);
}

void channel_send(Call& call) {
  HandleTable::Entry& entry = call.entry();
  auto& channel = Call::as<ChannelCell>(entry);
  const Time delay = wait_operand(call, Register::kFourth);
  auto message = std::make_unique<Message>(item_to_send(call), priority_operand(call, Register::kFifth));
  const ChannelCell::Caller caller = channel_caller(call, channel, [&] { channel.spin_while_full(); });
  const ChannelOutcome outcome = channel.send(message, caller, delay);
  if (outcome == ChannelOutcome::kDone) return report_outcome(call, channel, outcome, &entry);
  if (outcome == ChannelOutcome::kBusy &&
      call.choice(Register::kThird, Patience::kWait) == Patience::kFirst) {
    call.set(Register::kExtra, call.context.handles.add(message->take().into_value(), 0));
  }
  report_outcome(call, channel, outcome);
}

template <DeliveryKind kKind>
void channel_receive(Call& call) {
  HandleTable::Entry& entry = call.entry();
  auto& channel = Call::as<ChannelCell>(entry);
  const ChannelCell::Caller caller = channel_caller(call, channel, [&] { channel.spin_while_empty(); });
  ChannelCell::Received received;
  const ChannelOutcome outcome = channel.receive(received, caller, [&](const Message& message) {
    // A thread that was terminated while it slept would take the message and never see it.
    if (caller.waiter != nullptr) call.fail_if_terminated();
    const Value* value = message.value();
    if (!call.make_room(value)) return false;
    if (kKind == DeliveryKind::kJob || may_fail_to_decode(value)) {
      call.context.handles.reserve(1 + (value == nullptr ? 0 : value->links().size()));
      if (!received.delivery) received.delivery = std::make_unique<Delivery>(kKind, call.context.thread);
    }
    return true;
  });
  // Nothing from here on can fail.
  if (outcome == ChannelOutcome::kDone && received.delivery) {
    const Message& message = *received.delivery->message;
    call.set(Register::kExtra, call.context.handles.add_hold(channel, received.delivery.release()));
    call.set(Register::kThird, uint64_t{message.failures()} + 1);
    call.deliver(message.copy());
  } else if (outcome == ChannelOutcome::kDone) {
    call.set(Register::kExtra, 0);
    call.deliver(received.message->take());
    return report_outcome(call, channel, outcome, &entry);
  }
  report_outcome(call, channel, outcome);
}

template <DeliveryKind kKind>
void channel_take_all(Call& call) {
  auto& channel = call.target<ChannelCell>();
  auto delivery = std::make_unique<Delivery>(kKind, call.context.thread);
  call.context.handles.reserve(1);
  const bool taken = channel.take_all(*delivery);
  call.set(Register::kExtra, taken ? call.context.handles.add_hold(channel, delivery.release()) : 0);
  report_outcome(call, channel, ChannelOutcome::kDone);
}

void delivery_read(Call& call) {
  Delivery& delivery = delivery_of(call.holder());
  if (delivery.unread.empty()) return call.deliver(Item());
  if (call.make_room(delivery.unread.first()->value())) call.deliver(delivery.read_next().copy());
}

void delivery_settle(Call& call) {
  HandleTable::Entry& entry = call.holder();
  Delivery& delivery = delivery_of(entry);
  const Settlement settlement = call.choice(Register::kFirst, Settlement::kUndelivered);
  auto& channel = Call::as<ChannelCell>(entry);
  channel.settle(std::unique_ptr<Delivery>(&delivery), settlement);
  report_warning_due(call, channel);
  call.context.handles.end_hold(entry);
}

void delivery_fail(Call& call) {
  HandleTable::Entry& entry = call.holder();
  Delivery& delivery = delivery_of(entry);
  if (delivery.kind != DeliveryKind::kJob) fail_argument("The delivery is not a job.");
  JobFailure failure{.is_final = call.integer(Register::kSecond) != 0,
                     .error = call.incoming().into_optional()};
  if (call.number(Register::kFirst) >= 0) failure.wait = wait_operand(call, Register::kFirst);
  auto& channel = Call::as<ChannelCell>(entry);
  channel.fail(std::unique_ptr<Delivery>(&delivery), std::move(failure));
  report_warning_due(call, channel);
  call.context.handles.end_hold(entry);
}

// Fills the argument with a row for each job, and gives the number of rows.
void channel_peek_failed(Call& call) {
  struct Row {
    double value;
    double attempts;
    // 0 if the job's thread ended.
    double error;
  };
  auto& channel = call.target<ChannelCell>();
  const std::span<std::byte> rows = call.bytes(0);
  std::vector<JobCopy> jobs = channel.peek_failed(rows.size() / sizeof(Row));
  for (JobCopy& job : jobs) job.item = Item(std::move(job.item).into_value());
  HandleTable& handles = call.context.handles;
  handles.reserve(2 * jobs.size());
  // Nothing from here on can fail.
  for (size_t index = 0; index < jobs.size(); ++index) {
    JobCopy& job = jobs[index];
    const Row row{static_cast<double>(handles.add(std::move(job.item).into_value(), 0)),
                  static_cast<double>(job.failures),
                  static_cast<double>(job.error ? handles.add(std::move(job.error), 0) : 0)};
    std::memcpy(&rows[index * sizeof row], &row, sizeof row);
  }
  call.result(jobs.size());
}

void channel_stats(Call& call) {
  const auto [ready, delayed, running, failed, bytes, totals] = call.target<ChannelCell>().stats();
  call.returned = call.numbers(std::array{ready, delayed, running, failed, bytes, totals.sent,
                                          totals.completed, totals.retried, totals.dropped});
}

void channel_advance_clock(Call& call) {
  call.target<ChannelCell>().advance_clock(static_cast<Time>(call.integer(Register::kFirst)));
}

void channel_idle(Call& call) {
  auto& channel = call.target<ChannelCell>();
  const Call::Waiting waiting = call.waiting(channel);
  uint64_t since = call.integer(Register::kThird);
  const ChannelOutcome outcome = channel.await_idle(since, {waiting.waiter, waiting.deadline});
  call.set(Register::kExtra, since);
  report_outcome(call, channel, outcome);
}

void channel_close(Call& call) { call.target<ChannelCell>().close(); }

void channel_state(Call& call) {
  const ChannelCell::State state = call.target<ChannelCell>().state();
  call.result(state.size);
  call.set(Register::kExtra, state.closed);
}

void channel_claim_warning(Call& call) { call.result(call.target<ChannelCell>().claim_warning()); }

void channel_settings(Call& call) {
  const ChannelSettings& settings = call.target<ChannelCell>().settings();
  const auto set_limit = [&](Register to, uint64_t limit) {
    call.set(to, limit == ChannelSettings::kUnlimited ? kNever : static_cast<double>(limit));
  };
  set_limit(Register::kResult, settings.capacity);
  set_limit(Register::kExtra, settings.max_attempts);
  set_limit(Register::kThird, settings.max_failed);
  call.set(Register::kFourth, settings.backoff.initial);
  call.set(Register::kFifth, settings.backoff.max);
}

Ref<Object> make_channel(Call& call, Kind /*kind*/) {
  const auto limit = [&](Register from) {
    return call.number(from) == kNever ? ChannelSettings::kUnlimited : call.integer(from);
  };
  const ChannelSettings settings{
      .capacity = limit(Register::kInNumber),
      .max_attempts = limit(Register::kSecond),
      .max_failed = limit(Register::kThird),
      .backoff = {wait_operand(call, Register::kFourth), wait_operand(call, Register::kFifth)}};
  const auto seed = static_cast<uint64_t>(sync::Clock::now().time_since_epoch().count());
  return make<ChannelCell>(settings, &immortal<Background>(), seed);
}

constexpr std::array kOperations = {
    Operation{"channelSend", run<channel_send>},
    Operation{"channelReceive", run<channel_receive<DeliveryKind::kReceive>>},
    Operation{"channelTakeJob", run<channel_receive<DeliveryKind::kJob>>},
    Operation{"channelDrain", run<channel_take_all<DeliveryKind::kDrain>>},
    Operation{"channelTakeFailed", run<channel_take_all<DeliveryKind::kFailed>>},
    Operation{"channelPeekFailed", run<channel_peek_failed>},
    Operation{"channelStats", run<channel_stats>},
    Operation{"channelAdvanceClock", run<channel_advance_clock>},
    Operation{"channelIdle", run<channel_idle>},
    Operation{"channelClose", run<channel_close>},
    Operation{"channelState", run<channel_state>},
    Operation{"channelClaimWarning", run<channel_claim_warning>},
    Operation{"channelSettings", run<channel_settings, Stack::kAny>},
    Operation{"deliveryRead", run<delivery_read>},
    Operation{"deliveryFail", run<delivery_fail, Stack::kAny>},
    Operation{"deliverySettle", run<delivery_settle, Stack::kAny>},
};
const Exports kExports(kOperations);
const Factory kFactory(ChannelCell::serves, make_channel);

}  // namespace
}  // namespace cells
