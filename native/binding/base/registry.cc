// The process-wide registry of IDs and names, through which a cell reaches another thread.
#include "registry.h"

#include <algorithm>
#include <array>
#include <atomic>
#include <mutex>
#include <random>
#include <string>
#include <unordered_map>
#include <utility>
#include <vector>

#include "binding/runtime/exports.h"
#include "core/base/immortal.h"
#include "id.h"

namespace cells {
namespace {

// Each ID and each name owns a reference to its object. A reference is moved out of the registry before it is
// dropped, so that nothing large is freed under the mutex.
struct Registry {
  struct Grant {
    Ref<Object> object;
    bool once = false;  // from transfer(): opening the ID ends it
  };

  std::atomic<uint64_t> last_number{0};
  // No name is unlinked while this is held, so a visit needs no references of its own. With those, a cell
  // that had just been unlinked could seem to have a second owner. It is locked before `mutex`.
  std::mutex unlink_mutex;
  std::mutex mutex;  // guards the three maps
  std::unordered_map<uint64_t, Grant> ids;
  std::unordered_map<std::u16string, Ref<Object>> names;
  // The inverse of `names`, by serial number.
  std::unordered_map<uint64_t, std::u16string> names_by_serial;
};

uint64_t this_process() {
  static const uint64_t process = [] {
    std::random_device random;
    return uint64_t{random()} << 32U | random();
  }();
  return process;
}

[[noreturn]] void fail_id(const char* message) { fail("ERR_CELL_UNKNOWN_ID", message); }

uint64_t id_number(const Call& call) {
  const std::optional<Id> id = Id::parse(call.string(0));
  if (!id)
    fail_id(
        "The ID is malformed. Pass the string that share() or transfer() returned, unchanged. "
        "For a name, use named().");
  if (id->process != this_process()) {
    fail_id(
        "The ID comes from another process, or from another installed copy of atomic-cells. Cells belong to "
        "one process: they are shared between its worker threads, not across cluster or child processes.");
  }
  return id->number;
}

Kind wanted_kind(const Call& call) { return call.choice(Register::kFirst, kLastKind); }

void issue_id(Call& call) {
  Registry::Grant grant{call.share(call.integer(Register::kTarget)), call.integer(Register::kFirst) != 0};
  auto& registry = immortal<Registry>();
  const Id id{this_process(), registry.last_number.fetch_add(1, std::memory_order_relaxed) + 1};
  call.returned = call.text(id.text());
  const std::lock_guard lock(registry.mutex);
  registry.ids.emplace(id.number, std::move(grant));
}

void open_id(Call& call) {
  const uint64_t number = id_number(call);
  const Kind kind = wanted_kind(call);
  call.context.handles.reserve(1);
  Ref<Object> object;
  {
    auto& registry = immortal<Registry>();
    const std::lock_guard lock(registry.mutex);
    const auto found = registry.ids.find(number);
    if (found == registry.ids.end()) {
      fail_id(
          "The ID has ended: it was revoked, the handle that shared it was disposed, or it came from "
          "transfer() and has been opened already.");
    }
    object = found->second.object;
    if (object->kind() != kind) fail_kind("ID", object->kind(), kind);
    if (found->second.once) registry.ids.erase(found);
  }
  call.result(call.context.handles.add(std::move(object)));
}

void has_id(Call& call) {
  const uint64_t number = id_number(call);
  auto& registry = immortal<Registry>();
  const std::lock_guard lock(registry.mutex);
  call.result(registry.ids.contains(number));
}

void revoke_id(Call& call) {
  const uint64_t number = id_number(call);
  auto& registry = immortal<Registry>();
  decltype(registry.ids)::node_type dropped;
  const std::lock_guard lock(registry.mutex);
  dropped = registry.ids.extract(number);
  call.result(!dropped.empty());
}

void unlink_name(Call& call) {
  const std::u16string name = call.string(0);
  auto& registry = immortal<Registry>();
  decltype(registry.names)::node_type dropped;
  const std::lock_guard unlink_lock(registry.unlink_mutex);
  const std::lock_guard lock(registry.mutex);
  dropped = registry.names.extract(name);
  if (dropped) registry.names_by_serial.erase(dropped.mapped()->serial());
  call.result(!dropped.empty());
}

// Returns a handle to the object that has the name. If the name is free, gives it to the target handle's
// object, or returns 0 if the target is 0.
void open_name(Call& call) {
  std::u16string name = call.string(0);
  const Kind kind = wanted_kind(call);
  const Handle candidate = call.integer(Register::kTarget);
  Ref<Object> object = candidate == 0 ? Ref<Object>() : call.share(candidate);
  call.context.handles.reserve(1);
  {
    auto& registry = immortal<Registry>();
    const std::lock_guard lock(registry.mutex);
    if (const auto found = registry.names.find(name); found != registry.names.end()) {
      object = found->second;
    } else if (object) {
      const auto inverse = registry.names_by_serial.insert_or_assign(object->serial(), name).first;
      try {
        registry.names.emplace(std::move(name), object);
      } catch (const std::bad_alloc&) {
        registry.names_by_serial.erase(inverse);
        throw;
      }
    }
  }
  if (object && object->kind() != kind) fail_kind("name", object->kind(), kind);
  call.result(object ? call.context.handles.add(std::move(object)) : 0);
}

void count_registry(Call& call) {
  auto& registry = immortal<Registry>();
  const std::lock_guard lock(registry.mutex);
  call.result(registry.ids.size());
  call.set(Register::kExtra, registry.names.size());
}

void list_names(Call& call) {
  std::vector<std::u16string> names;
  {
    auto& registry = immortal<Registry>();
    const std::lock_guard lock(registry.mutex);
    for (const auto& [name, object] : registry.names) names.push_back(name);
  }
  std::vector<napi_value> elements;
  elements.reserve(names.size());
  for (const std::u16string& name : names) elements.push_back(call.text(name));
  call.returned = call.array(elements);
}

constexpr std::array kOperations = {
    Operation{"listNames", run<list_names>},
    Operation{"issueId", run<issue_id>},
    Operation{"openId", run<open_id>},
    Operation{"hasId", run<has_id>},
    Operation{"revokeId", run<revoke_id, Stack::kAny>},
    Operation{"openName", run<open_name>},
    Operation{"unlinkName", run<unlink_name>},
    Operation{"countRegistry", run<count_registry>},
};
const Exports kExports(kOperations);

}  // namespace

std::optional<std::u16string> name_of_object(uint64_t serial) {
  auto& registry = immortal<Registry>();
  const std::lock_guard lock(registry.mutex);
  const auto found = registry.names_by_serial.find(serial);
  return found == registry.names_by_serial.end() ? std::nullopt : std::optional(found->second);
}

void visit_named_objects(const std::function<void(std::u16string_view, Object&)>& visit) {
  auto& registry = immortal<Registry>();
  std::vector<std::pair<std::u16string_view, Object*>> named;
  const std::lock_guard unlink_lock(registry.unlink_mutex);
  {
    // New names may be added during the visit, which moves no element of an unordered_map.
    const std::lock_guard lock(registry.mutex);
    named.reserve(registry.names.size());
    for (const auto& [name, object] : registry.names) named.emplace_back(name, object.get());
  }
  std::sort(named.begin(), named.end(),
            [](const auto& one, const auto& other) { return one.first < other.first; });
  for (const auto& [name, object] : named) visit(name, *object);
}

}  // namespace cells
