// SharedBytes, and the Buffers that view them.
#include <algorithm>
#include <array>
#include <memory>

#include "call.h"
#include "core/shared_bytes.h"

namespace cells {
namespace {

// Owns the bytes for one external ArrayBuffer, until its memory is collected or its thread ends.
class View {
 public:
  static napi_value create(napi_env env, SharedBytes& bytes) {
    // Node may call the finalizer even when it reports a failure, so the finalizer owns this either way.
    View* view = std::make_unique<View>().release();
    napi_value buffer = nullptr;
    if (napi_create_external_arraybuffer(env, bytes.bytes().data(), bytes.bytes().size(), finalize, view,
                                         &buffer) != napi_ok ||
        napi_create_reference(env, buffer, 0, &view->buffer_) != napi_ok) {
      throw std::bad_alloc();
    }
    view->env_ = env;
    view->bytes_ = Ref<SharedBytes>::share(&bytes);
    // Hooks run newest first, so this one sees the buffer before Node detaches it.
    napi_add_env_cleanup_hook(env, end_with_thread, view);
    return buffer;
  }

 private:
  static void finalize(napi_env /*env*/, void* /*data*/, void* self) noexcept {
    const std::unique_ptr<View> view(static_cast<View*>(self));
    if (!view->bytes_) return;
    napi_remove_env_cleanup_hook(view->env_, end_with_thread, self);
    view->end();
  }

  // ArrayBuffer.prototype.transfer moves the memory to a buffer that can be posted to another thread,
  // and Node finalizes it with this thread all the same. Only an intact buffer proves that it did not.
  static void end_with_thread(void* self) noexcept {
    auto& view = *static_cast<View*>(self);
    if (!view.is_intact()) view.bytes_->keep_mapped();
    view.end();
  }

  [[nodiscard]] bool is_intact() const noexcept {
    napi_handle_scope scope = nullptr;
    if (napi_open_handle_scope(env_, &scope) != napi_ok) return false;
    napi_value buffer = nullptr;
    bool detached = true;
    napi_get_reference_value(env_, buffer_, &buffer);
    if (buffer != nullptr) napi_is_detached_arraybuffer(env_, buffer, &detached);
    napi_close_handle_scope(env_, scope);
    return !detached;
  }

  void end() noexcept {
    napi_delete_reference(env_, buffer_);
    bytes_ = {};
  }

  napi_env env_ = nullptr;
  napi_ref buffer_ = nullptr;  // weak
  Ref<SharedBytes> bytes_;
};

void add(Call& call, Ref<SharedBytes> bytes) {
  call.result(call.context.handles.add(std::move(bytes)));
  call.context.report_weight();
}

void bytes_alloc(Call& call) { add(call, make<SharedBytes>(call.integer(Register::kFirst))); }

void bytes_from(Call& call) {
  const std::span<const std::byte> source = call.bytes(0);
  Ref<SharedBytes> bytes = make<SharedBytes>(source.size());
  std::copy(source.begin(), source.end(), bytes->bytes().begin());
  add(call, std::move(bytes));
}

void bytes_length(Call& call) { call.result(call.target<SharedBytes>().bytes().size()); }

void bytes_view(Call& call) { call.returned = View::create(call.context.env, call.target<SharedBytes>()); }

constexpr std::array kOperations = {
    Operation{"bytesAlloc", run<bytes_alloc>},
    Operation{"bytesFrom", run<bytes_from>},
    Operation{"bytesLength", run<bytes_length>},
    Operation{"bytesView", run<bytes_view>},
};

}  // namespace

std::span<const Operation> bytes_operations() noexcept { return kOperations; }

}  // namespace cells
