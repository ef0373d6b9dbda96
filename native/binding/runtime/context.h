// The state behind one loaded copy of the library. Only its own thread touches it, and a clean-up hook
// destroys it however that thread ends.
#pragma once

#include <node_api.h>

#include <atomic>
#include <cstdint>
#include <cstdlib>
#include <string>

#include "binding/waiting/thread_waits.h"
#include "core/base/immortal.h"
#include "core/base/slot_pool.h"
#include "core/epoch/front.h"
#include "core/heap/memory.h"
#include "external_strings.h"
#include "handle_table.h"
#include "nested_handles.h"
#include "protocol.h"
#include "snapshot_cache.h"
#include "stack_check.h"

namespace cells {

// One context's registers. They come from a pool that is never freed, because JavaScript could transfer the
// ArrayBuffer over them to a thread that outlives this one.
class RegisterBlock {
 public:
  RegisterBlock() : index_(pool().acquire()), registers_(pool()[index_]) {}
  RegisterBlock(const RegisterBlock&) = delete;
  RegisterBlock& operator=(const RegisterBlock&) = delete;
  ~RegisterBlock() { pool().release(index_); }

  [[nodiscard]] Registers& get() const noexcept { return registers_; }
  // A small number that no other live context has. Cells use it to index their per-thread slots.
  [[nodiscard]] uint32_t index() const noexcept { return index_; }

 private:
  using Pool = SlotPool<Registers, 8>;
  static Pool& pool() noexcept { return immortal<Pool>(); }

  uint32_t index_;
  Registers& registers_;
};

// A ThreadId has Node's threadId in its high bits, so that a lock word names its holder at no cost. The low
// 30 bits are a counter that is never 0, so the ID is unique and nonzero whatever threadId JavaScript passes.
inline constexpr unsigned kThreadCountBits = 30;
inline constexpr ThreadId kThreadCountMask = (ThreadId{1} << kThreadCountBits) - 1;

inline int64_t node_thread_id(ThreadId thread) noexcept {
  return static_cast<int64_t>(thread >> kThreadCountBits);
}

// All copies of the library in one thread get the same ID, so that one copy notices when it would block on a
// lock that another copy holds.
inline ThreadId this_thread(uint32_t node_id) noexcept {
  static std::atomic<ThreadId> count{0};
  static thread_local const ThreadId id =
      (node_id & kThreadCountMask) << kThreadCountBits |
      (count.fetch_add(1, std::memory_order_relaxed) % kThreadCountMask + 1);
  return id;
}

// The last key that was too long or too wide for the registers.
struct LongKey {
  std::u16string units;
  std::string latin1;
  bool is_wide = false;
};

struct Context {
  Context(napi_env environment, uint32_t node_id) : env(environment), thread(this_thread(node_id)) {}
  Context(const Context&) = delete;
  Context& operator=(const Context&) = delete;
  ~Context() {
    if (raise != nullptr) napi_delete_reference(env, raise);
  }

  // Tells V8 what handles keep alive, so that it collects forgotten ones sooner.
  void report_external_size() noexcept {
    strings.report();
    constexpr int64_t kWorthReporting = 64 << 10;
    if (std::abs(handles.unreported()) < kWorthReporting) return;
    int64_t total = 0;
    napi_adjust_external_memory(env, std::exchange(handles.unreported(), 0), &total);
  }

  // Declared first, so that it is destroyed last, after the other members have freed what they own.
  memory::ThreadCache block_cache;
  napi_env env;
  napi_ref raise = nullptr;  // (code, message) => never
  StackCheck stack_check{env};
  const ThreadId thread;
  RegisterBlock registers;
  LongKey long_key;
  PointerTable& pointers = immortal<PointerTable>();
  Collector::Participant participant{pointers.collector()};
  HandleTable handles{participant};
  NestedHandles nested_handles{env, handles};
  SnapshotCache snapshots{env};
  ExternalStrings strings{env};
  ThreadWaits waits{env, thread};
};

}  // namespace cells
