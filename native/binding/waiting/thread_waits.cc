#include "thread_waits.h"

#include <new>
#include <unordered_set>
#include <utility>

#include "binding/runtime/failure.h"
#include "core/base/immortal.h"
#include "monitor.h"

namespace cells {

class ThreadWaits::Entry final : public Waiter {
 public:
  Entry(ThreadWaits& waits, uint64_t token, bool blocking, Ref<Object> awaited,
        std::optional<OwnedKey> awaited_key) noexcept
      : Waiter(waits.thread_, blocking),
        object(std::move(awaited)),
        key(std::move(awaited_key)),
        waits_(waits),
        notifier_(waits.notifier_),
        token_(token) {
    set_calls(1);
  }
  ~Entry() override {
    if (polled != nullptr) polled->cancel(*this);
    set_calls(0);
  }

  void set_calls(int64_t calls) noexcept {
    object->count_waiting_calls(calls - std::exchange(calls_, calls));
  }

  const Ref<Object> object;
  const std::optional<OwnedKey> key;
  ThreadId noted_holder = 0;
  Instant since = sync::Clock::now();
  // The object, once a poll has shown that it is a Cell and may have parked this waiter.
  Cell* polled = nullptr;

 private:
  // Calling a thread-safe function while its thread tears down is a use-after-free in Node 20 and 22.
  // This runs under the queue's mutex, which close() takes to cancel the waiter before that can begin.
  void notify_event_loop() noexcept override {
    napi_call_threadsafe_function(notifier_, reinterpret_cast<void*>(token_), napi_tsfn_nonblocking);
  }

  // Without a limit for the whole thread, its waits for many keys could each block in the same turn.
  bool may_block_for(sync::Clock::duration length) noexcept override {
    const Instant now = sync::Clock::now();
    if (now < waits_.next_bounded_block_) return false;
    waits_.next_bounded_block_ = now + length * tuning::kBoundedBlockShare;
    return true;
  }

  ThreadWaits& waits_;
  napi_threadsafe_function notifier_;
  uint64_t token_;
  int64_t calls_ = 0;
};

namespace {

// The order of locks is this mutex, then a thread's mutex, then any latch or queue mutex of a cell.
struct AllThreadWaits {
  std::mutex mutex;
  std::unordered_set<ThreadWaits*> threads;
};

// Runs on the event loop. Node may call it after close(), so it must not touch the ThreadWaits.
void deliver_wake_up(napi_env env, napi_value on_wake, void* /*context*/, void* token) noexcept {
  napi_value argument = nullptr;
  if (env == nullptr || napi_create_double(env, static_cast<double>(reinterpret_cast<uintptr_t>(token)),
                                           &argument) != napi_ok) {
    return;
  }
  napi_call_function(env, argument, on_wake, 1, &argument, nullptr);
}

}  // namespace

ThreadWaits::ThreadWaits(napi_env env, ThreadId thread) : env_(env), thread_(thread) {
  auto& all = immortal<AllThreadWaits>();
  const std::lock_guard lock(all.mutex);
  all.threads.insert(this);
}

ThreadWaits::~ThreadWaits() {
  auto& all = immortal<AllThreadWaits>();
  const std::lock_guard lock(all.mutex);
  all.threads.erase(this);
}

// A thread-safe function keeps the async context in which it was made. That would keep alive the
// AsyncLocalStorage stores of whichever request waited first, so it is made in a callback with no context.
void ThreadWaits::listen(napi_value on_wake) {
  if (notifier_ != nullptr) fail_argument("There is a listener already.");
  const auto open = [](napi_env env, napi_callback_info info) noexcept -> napi_value {
    size_t count = 1;
    napi_value listener = nullptr;
    napi_value name = nullptr;
    void* notifier = nullptr;
    if (napi_get_cb_info(env, info, &count, &listener, nullptr, &notifier) == napi_ok &&
        napi_create_string_latin1(env, "atomic-cells", NAPI_AUTO_LENGTH, &name) == napi_ok) {
      napi_create_threadsafe_function(env, listener, nullptr, name, 0, 1, nullptr, nullptr, nullptr,
                                      deliver_wake_up, static_cast<napi_threadsafe_function*>(notifier));
    }
    return nullptr;
  };
  napi_value opener = nullptr;
  napi_value resource = nullptr;
  napi_value ignored = nullptr;  // Deno writes the result without checking that one is wanted.
  if (napi_create_function(env_, "", 0, open, static_cast<void*>(&notifier_), &opener) == napi_ok &&
      napi_create_object(env_, &resource) == napi_ok) {
    napi_make_callback(env_, nullptr, resource, opener, 1, &on_wake, &ignored);
  }
  if (notifier_ == nullptr) throw std::bad_alloc();
  napi_unref_threadsafe_function(env_, notifier_);
  // Hooks run newest first, so close() runs before the hooks of the notifier and of the Context.
  napi_add_env_cleanup_hook(env_, close, this);
}

void ThreadWaits::keep_thread_alive(bool keep) {
  if (notifier_ == nullptr) fail_argument("There is no listener.");
  (keep ? napi_ref_threadsafe_function : napi_unref_threadsafe_function)(env_, notifier_);
}

void ThreadWaits::begin(uint64_t token, Ref<Object> object, std::optional<OwnedKey> key, bool blocking) {
  if (!blocking && notifier_ == nullptr) fail_argument("There is no listener.");
  if (!blocking) start_monitor();
  end(token);
  auto entry = std::make_unique<Entry>(*this, token, blocking, std::move(object), std::move(key));
  const std::lock_guard lock(mutex_);
  entries_.emplace(token, std::move(entry));
}

void ThreadWaits::update(uint64_t token, int64_t calls, Instant since) noexcept {
  const auto found = entries_.find(token);
  if (found == entries_.end()) return;
  found->second->set_calls(calls);
  const std::lock_guard lock(mutex_);
  found->second->since = since;
}

void ThreadWaits::note_holder(uint64_t token, ThreadId thread) noexcept {
  const auto found = entries_.find(token);
  if (found == entries_.end()) return;
  const std::lock_guard lock(mutex_);
  found->second->noted_holder = thread;
}

Waiter& ThreadWaits::waiter(uint64_t token, Cell& cell) {
  const auto found = entries_.find(token);
  if (found == entries_.end() || found->second->object.get() != &cell) {
    fail_argument("The token belongs to no wait for this cell.");
  }
  found->second->polled = &cell;
  return *found->second;
}

// Here and in close(), entries are destroyed after the mutex is unlocked, since that may free a large cell.
void ThreadWaits::end(uint64_t token) noexcept {
  Entries::node_type ended;
  const std::lock_guard lock(mutex_);
  ended = entries_.extract(token);
}

void ThreadWaits::close(void* self) noexcept {
  auto& waits = *static_cast<ThreadWaits*>(self);
  waits.notifier_ = nullptr;
  Entries ended;
  const std::lock_guard lock(waits.mutex_);
  ended.swap(waits.entries_);
}

std::vector<ThreadWaits::Row> ThreadWaits::list_all() {
  std::vector<Row> rows;
  auto& all = immortal<AllThreadWaits>();
  const std::lock_guard all_lock(all.mutex);
  for (ThreadWaits* waits : all.threads) {
    const std::lock_guard lock(waits->mutex_);
    for (const auto& [token, entry] : waits->entries_) {
      Object& object = *entry->object;
      const Key key = entry->key ? entry->key->get() : Key{};
      std::vector<ThreadId> holders = entry->noted_holder != 0 ? std::vector{entry->noted_holder}
                                                               : object.holders(entry->key ? &key : nullptr);
      rows.push_back(
          {waits->thread_, object.kind(), object.serial(), entry->key, std::move(holders), entry->since});
    }
  }
  return rows;
}

}  // namespace cells
