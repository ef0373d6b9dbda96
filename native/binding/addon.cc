// The addon's two exports:
//
//   attach(raise, probe, threadId)  Makes a Context for one loaded copy of the library, and returns the
//                                   native operations, bound to that Context. The thread's clean-up hook
//                                   destroys the Context, however the thread ends.
//   earlierCopy()                   See startup/copies.h.
//
// node-addon-api is used only for calls that cannot fail, because its error path aborts the process when
// the thread is being terminated. All other calls use Node-API's C functions and check their status.
#include <napi.h>

#include <memory>

#include "binding/runtime/context.h"
#include "binding/runtime/exports.h"
#include "binding/startup/copies.h"
#include "binding/startup/resident.h"

namespace cells {
namespace {

bool define(napi_env env, napi_value object, const Operation& operation, Context* context) noexcept {
  napi_value function = nullptr;
  if (napi_create_function(env, operation.name, NAPI_AUTO_LENGTH, operation.callback, context, &function) !=
      napi_ok) {
    return false;
  }
  const napi_property_descriptor property{operation.name, nullptr,  nullptr,         nullptr,
                                          nullptr,        function, napi_enumerable, nullptr};
  return napi_define_properties(env, object, 1, &property) == napi_ok;
}

void view_registers(Call& call) {
  call.returned = call.view(&call.context.registers.get(), sizeof(Registers));
}

napi_value expose(Context& context) noexcept {
  napi_value functions = nullptr;
  if (napi_create_object(context.env, &functions) != napi_ok) return nullptr;
  for (const Exports* exports = Exports::first; exports != nullptr; exports = exports->next) {
    for (const Operation& operation : exports->operations) {
      if (!define(context.env, functions, operation, &context)) return nullptr;
    }
  }
  return define(context.env, functions, {"viewRegisters", run<view_registers>}, &context) ? functions
                                                                                          : nullptr;
}

void detach(void* context) noexcept { const std::unique_ptr<Context> ended(static_cast<Context*>(context)); }

napi_value attach(napi_env env, napi_callback_info info) noexcept {
  const Napi::CallbackInfo arguments(env, info);
  const Napi::Value raise = arguments[0];
  if (!raise.IsFunction() || !arguments[1].IsFunction()) {
    napi_throw_type_error(env, "ERR_CELL_INVALID_ARGUMENT", "attach() takes two functions.");
    return nullptr;
  }
  uint32_t thread_label = 0;
  napi_get_value_uint32(env, arguments[2], &thread_label);
  try {
    auto context = std::make_unique<Context>(env, thread_label);
    if (napi_create_reference(env, raise, 1, &context->raise) == napi_ok &&
        context->stack_check.use(arguments[1]) &&
        napi_add_env_cleanup_hook(env, detach, context.get()) == napi_ok) {
      if (napi_value functions = expose(*context.release())) return functions;
    }
  } catch (const std::bad_alloc&) {
    // The error is thrown below.
  }
  napi_throw_error(env, "ERR_CELL_LIMIT", "Out of native memory while loading atomic-cells.");
  return nullptr;
}

}  // namespace
}  // namespace cells

NAPI_MODULE_INIT() {
  cells::stay_resident();
  cells::define(env, exports, {"attach", cells::attach}, nullptr);
  cells::define(env, exports, {"earlierCopy", cells::report_earlier_copy}, nullptr);
  return exports;
}
