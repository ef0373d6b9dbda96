// How a source file adds its functions, and the factories of its kinds, to the addon.
#pragma once

#include <node_api.h>

#include <array>
#include <span>
#include <utility>

#include "call.h"

namespace cells {

// Throws the exception being handled into JavaScript.
void raise_current(const Context& context) noexcept;

// A function of the addon. Its family's operations.ts says what each takes and gives.
struct Operation {
  const char* name;
  napi_callback callback;
};

// Whether a call must pass the StackCheck first. A call that releases something, or completes a change, is
// kAny, because it must never be refused.
enum class Stack : uint8_t { kEnsureRoom, kAny };

// The Node-API callback for an operation. It turns a C++ exception into a JavaScript one, and sets kFailed.
template <void (*Body)(Call&), Stack kStack = Stack::kEnsureRoom>
napi_value run(napi_env env, napi_callback_info info) noexcept {
  void* data = nullptr;
  napi_get_cb_info(env, info, nullptr, nullptr, nullptr, &data);
  Context& context = *static_cast<Context*>(data);
  double& failed = context.registers.get().values[static_cast<size_t>(Register::kFailed)];
  try {
    if (kStack == Stack::kAny || context.stack_check.ensure()) {
      Call call(env, info, context);
      Body(call);
      failed = 0;
      return call.returned;
    }
  } catch (...) {
    raise_current(context);
  }
  failed = 1;
  return nullptr;
}

// A source file defines its Exports and Factory objects as constants.
// They register themselves as the addon loads.

struct Exports {
  explicit Exports(std::span<const Operation> list) noexcept
      : operations(list), next(std::exchange(first, this)) {}

  static inline const Exports* first = nullptr;
  std::span<const Operation> operations;
  const Exports* next;
};

// Registers `make` as the function that creates the objects of each kind for which `serves` is true.
struct Factory {
  using Make = Ref<Object> (*)(Call& call, Kind kind);

  Factory(bool (*serves)(Kind) noexcept, Make make) noexcept {
    for (size_t kind = 0; kind < all.size(); ++kind) {
      if (serves(static_cast<Kind>(kind))) all[kind] = make;
    }
  }

  static inline std::array<Make, kKindNames.size()> all{};
};

}  // namespace cells
