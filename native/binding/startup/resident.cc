// stay_resident() for each operating system.
#include "resident.h"

#if defined(_WIN32)
#include <windows.h>
#elif defined(__APPLE__)
#include <dlfcn.h>
#endif

namespace cells {

// On ELF systems there is nothing to do at run time: see -z nodelete in binding.gyp.
void stay_resident() noexcept {
#if defined(_WIN32)
  HMODULE module = nullptr;
  GetModuleHandleExW(GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | GET_MODULE_HANDLE_EX_FLAG_PIN,
                     reinterpret_cast<LPCWSTR>(&stay_resident), &module);
#elif defined(__APPLE__)
  Dl_info info{};
  if (dladdr(reinterpret_cast<void*>(&stay_resident), &info) != 0) {
    dlopen(info.dli_fname, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE);
  }
#endif
}

}  // namespace cells
