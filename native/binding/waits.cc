// The life of async waits. Each family of cells has its own call to park one.
#include <array>

#include "call.h"

namespace cells {
namespace {

void listen(Call& call) { call.context.waits.listen(call.argument(0, napi_function)); }

void keep_alive(Call& call) { call.context.waits.keep_thread_alive(call.integer(Register::kFirst) != 0); }

void end_wait(Call& call) { call.context.waits.end(call.integer(Register::kFirst)); }

constexpr std::array kOperations = {
    Operation{"listen", run<listen>},
    Operation{"keepAlive", run<keep_alive>},
    Operation{"endWait", run<end_wait>},
};

}  // namespace

std::span<const Operation> wait_operations() noexcept { return kOperations; }

}  // namespace cells
