// Detects a second binary of this package in the process.
#pragma once

#include <node_api.h>

namespace cells {

// Each binary of this package has its own cells and names, so the loader warns when a process has two.
// If the process loaded another binary before this binary, the first call returns that binary's path.
// Every other call returns undefined, so that the process warns only once.
napi_value report_earlier_copy(napi_env env, napi_callback_info info) noexcept;

}  // namespace cells
