// The calls of TryLock, Mutex, OptionLock, ExclusiveCell and TakeCell, which are all a LockCell.
#include <array>
#include <utility>

#include "binding/runtime/exports.h"
#include "core/locks/lock_cell.h"

namespace cells {
namespace {

using Hold = Lock::Hold;
using Outcome = Lock::Outcome;

// Ends a brief hold on every way out of a call.
class BriefHold {
 public:
  explicit BriefHold(Lock& lock) noexcept : lock_(&lock) {}
  BriefHold(const BriefHold&) = delete;
  BriefHold& operator=(const BriefHold&) = delete;
  ~BriefHold() {
    if (lock_ != nullptr) lock_->end_brief();
  }
  void prolong() noexcept { std::exchange(lock_, nullptr)->prolong(); }

 private:
  Lock* lock_;
};

// Records a guard in the same call that took the lock, so that the thread's end will find it.
void grant(Call& call, HandleTable::Entry& entry, const LockCell& cell, Outcome outcome) noexcept {
  if (!Lock::won(outcome)) return call.result(Status::kBusy);
  entry.holding = true;
  double number = 0;
  const Format format = cell.scalar(number);
  call.deliver_scalar(format, number);
  call.result(outcome == Outcome::kRecovered ? Status::kRecovered : Status::kAcquired);
}

// Whether the cell is full or empty, as `need` requires. The caller must hold the lock.
bool meets(const LockCell& cell, Need need) noexcept {
  return need == Need::kAny || cell.is_full() == (need == Need::kFull);
}

// Tries to take the lock for a brief hold.
Outcome try_briefly(Call& call, LockCell& cell) noexcept {
  for (;;) {
    const Outcome outcome = cell.lock().try_lock(call.context.thread, Hold::kBrief);
    // A TakeCell may look empty only while a callback runs, so the call outwaits a reservation. That is
    // short, because a TakeCell's waiters are all blocked threads.
    if (outcome != Outcome::kReserved || cell.kind() != Kind::kTakeCell) return outcome;
    sync::yield();
  }
}

// Spins, blocks or parks an event loop's waiter, as Call::waiting() says.
Outcome wait_for_lock(Call& call, LockCell& cell, Hold hold) {
  const ThreadId thread = call.context.thread;
  const Call::Waiting waiting = call.waiting(cell);
  if (waiting.blocks() && cell.lock().is_held_by(thread)) {
    fail("ERR_CELL_REENTRANT",
         cell.kind() == Kind::kTakeCell
             ? "This thread is inside a callback on this TakeCell, so it would wait for itself. Use the "
               "callback's ref."
             : "This thread holds a guard on this lock, so it would wait for itself. Unlock that guard "
               "first, or use lockAsync() or withLockAsync().");
  }
  if (waiting.waiter == nullptr) return cell.lock().spin(thread, hold);
  return cell.lock().wait(*waiting.waiter, waiting.deadline, hold);
}

void try_lock(Call& call) {
  HandleTable::Entry& entry = call.entry();
  auto& cell = Call::as<LockCell>(entry);
  grant(call, entry, cell, cell.lock().try_lock(call.context.thread));
}

// The cell is checked under a brief hold, so a call that fails the check never makes the lock look held.
void try_lock_if(Call& call) {
  HandleTable::Entry& entry = call.entry();
  auto& cell = Call::as<LockCell>(entry);
  const Need need = call.choice(Register::kFirst, Need::kEmpty);
  const Outcome outcome = try_briefly(call, cell);
  if (Lock::won(outcome)) {
    BriefHold hold(cell.lock());
    if (!meets(cell, need)) return call.result(Status::kWrongFill);
    hold.prolong();
  }
  grant(call, entry, cell, outcome);
}

void lock(Call& call) {
  HandleTable::Entry& entry = call.entry();
  auto& cell = Call::as<LockCell>(entry);
  grant(call, entry, cell, wait_for_lock(call, cell, Hold::kGuard));
}

void guard_read(Call& call) { call.deliver_copy(Call::as<LockCell>(call.holder()).peek()); }

// unlock() with a number, which is common enough to have the shortest path.
void unlock_number(Call& call) {
  HandleTable::Entry& entry = call.holder();
  auto& cell = Call::as<LockCell>(entry);
  if (entry.charge.kibibytes != 0) call.context.handles.set_external_size(entry, 0);
  const Ref<Value> displaced = cell.write_number(call.number(Register::kInNumber));
  cell.lock().unlock(call.context.thread);
  call.context.handles.end_hold(entry);
}

void unlock(Call& call) {
  HandleTable::Entry& entry = call.holder();
  auto& cell = Call::as<LockCell>(entry);
  Ref<Value> displaced;
  if (call.has_incoming()) {
    Item item = call.incoming();
    call.context.handles.set_external_size(entry, item.external_size());
    displaced = cell.write(std::move(item));
  }
  cell.lock().unlock(call.context.thread);
  call.context.handles.end_hold(entry);
  call.context.report_external_size();
}

// Under a brief hold: delivers the value if asked to, and writes the incoming one if there is one.
template <class Acquire>
void exchange(Call& call, Need need, bool deliver, Acquire acquire) {
  auto& cell = call.target<LockCell>();
  Item next = call.incoming();
  const size_t external_size = next.external_size();
  const bool write = call.has_incoming();
  Item previous;
  {
    if (!Lock::won(acquire(cell))) return call.result(Status::kBusy);
    const BriefHold hold(cell.lock());
    if (!meets(cell, need)) return call.result(Status::kWrongFill);
    if (deliver || write) previous = cell.peek();
    if (deliver && !(write ? call.reserve_copy(previous.value()) : call.make_room(previous.value()))) return;
    if (write) cell.write(std::move(next));
  }
  if (deliver) call.deliver(previous);
  if (write) call.set_external_size(call.entry(), external_size);
  call.result(Status::kAcquired);
}

void try_exchange(Call& call) {
  exchange(call, call.choice(Register::kFirst, Need::kEmpty), call.integer(Register::kSecond) != 0,
           [&](LockCell& cell) { return try_briefly(call, cell); });
}

template <bool kDeliver>
void blocking_exchange(Call& call) {
  exchange(call, Need::kAny, kDeliver, [&](LockCell& cell) {
    const Outcome outcome = cell.lock().try_lock(call.context.thread, Hold::kBrief);
    return Lock::won(outcome) ? outcome : wait_for_lock(call, cell, Hold::kBrief);
  });
}

void is_locked(Call& call) { call.result(call.target<LockCell>().lock().is_locked()); }

// The guard gets a handle of its own, since it may outlive the cell's handle and is never required to end.
void exclusive_take(Call& call) {
  HandleTable& handles = call.context.handles;
  auto& cell = call.target<LockCell>();
  handles.reserve(1);
  if (cell.kind() != Kind::kExclusiveCell) fail_kind("handle", cell.kind(), Kind::kExclusiveCell);
  if (!cell.take_once()) return call.result(Status::kBusy);
  const Outcome outcome = cell.lock().try_lock(call.context.thread);
  if (!Lock::won(outcome)) return call.result(Status::kBusy);
  const Handle guard = handles.add(Ref<LockCell>::share(&cell));
  HandleTable::Entry& entry = *handles.find(guard);
  grant(call, entry, cell, outcome);
  entry.open = false;
  call.set(Register::kExtra, guard);
}

void exclusive_is_taken(Call& call) { call.result(call.target<LockCell>().is_taken()); }

void lock_overwrite(Call& call) {
  HandleTable::Entry& entry = call.sole_owner();
  auto& cell = Call::as<LockCell>(entry);
  cell.write(call.incoming());
  call.set_external_size(entry, cell.external_size());
}

Ref<Object> make_lock(Call& call, Kind kind) { return make<LockCell>(kind, call.incoming()); }

constexpr std::array kOperations = {
    Operation{"lockOverwrite", run<lock_overwrite>},
    Operation{"tryLock", run<try_lock>},
    Operation{"tryLockIf", run<try_lock_if>},
    Operation{"lock", run<lock>},
    Operation{"guardRead", run<guard_read>},
    Operation{"unlock", run<unlock, Stack::kAny>},
    Operation{"unlockNumber", run<unlock_number, Stack::kAny>},
    Operation{"tryExchange", run<try_exchange>},
    Operation{"lockedPut", run<blocking_exchange<false>>},
    Operation{"lockedReplace", run<blocking_exchange<true>>},
    Operation{"isLocked", run<is_locked>},
    Operation{"exclusiveTake", run<exclusive_take>},
    Operation{"exclusiveIsTaken", run<exclusive_is_taken>},
};
const Exports kExports(kOperations);
const Factory kFactory(LockCell::serves, make_lock);

}  // namespace
}  // namespace cells
