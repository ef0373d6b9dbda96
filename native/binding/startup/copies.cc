// Finds another binary of this package in the process. Two binaries share no memory, and may be loaded by
// different threads, so neither can leave a mark for the other. The search uses the system's list of loaded
// libraries instead. That list is in the order of loading, and has one entry for two links to the same file.
#include "copies.h"

#include <array>
#include <atomic>
#include <cstddef>
#include <new>
#include <string>
#include <string_view>
#include <vector>

#if defined(_WIN32)
#include <windows.h>
// psapi.h must come after windows.h.
#include <psapi.h>
#elif defined(__APPLE__)
#include <dlfcn.h>
#include <mach-o/dyld.h>
#elif __has_include(<link.h>)
#include <link.h>
#endif

namespace cells {
namespace {

// Set by the first call of report_earlier_copy(). The variable's address also identifies this binary in
// the list of libraries.
std::atomic<bool> reported{false};

[[maybe_unused]] bool is_ours(std::string_view path) {
  const std::string_view name = path.substr(path.find_last_of("/\\") + 1);
  return (name.starts_with("atomic-cells") || name.starts_with("atomic_cells")) && name.ends_with(".node");
}

// On each system, earlier_copy() returns the other binary's path in UTF-8, or an empty string.
#if defined(_WIN32)

std::string path_of(HMODULE library) {
  std::vector<wchar_t> wide(32'768);
  const auto length =
      static_cast<int>(GetModuleFileNameW(library, wide.data(), static_cast<DWORD>(wide.size())));
  std::string path(3 * static_cast<size_t>(length), '\0');
  path.resize(static_cast<size_t>(WideCharToMultiByte(CP_UTF8, 0, wide.data(), length, path.data(),
                                                      static_cast<int>(path.size()), nullptr, nullptr)));
  return path;
}

std::string earlier_copy() {
  HMODULE self = nullptr;
  GetModuleHandleExW(GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | GET_MODULE_HANDLE_EX_FLAG_UNCHANGED_REFCOUNT,
                     reinterpret_cast<LPCWSTR>(&reported), &self);
  std::array<HMODULE, 1024> libraries{};
  DWORD needed = 0;
  K32EnumProcessModules(GetCurrentProcess(), libraries.data(), sizeof libraries, &needed);
  for (const HMODULE library : libraries) {
    if (library == nullptr || library == self) break;
    if (std::string path = path_of(library); is_ours(path)) return path;
  }
  return {};
}

#elif defined(__APPLE__)

std::string earlier_copy() {
  Dl_info self{};
  if (dladdr(&reported, &self) == 0) return {};
  for (uint32_t index = 0; index < _dyld_image_count(); ++index) {
    if (_dyld_get_image_header(index) == self.dli_fbase) break;
    const char* path = _dyld_get_image_name(index);
    if (path != nullptr && is_ours(path)) return path;
  }
  return {};
}

#elif __has_include(<link.h>)

bool contains(const dl_phdr_info& library, const void* address) noexcept {
  for (size_t index = 0; index < library.dlpi_phnum; ++index) {
    const auto& segment = library.dlpi_phdr[index];
    const uintptr_t offset = reinterpret_cast<uintptr_t>(address) - library.dlpi_addr - segment.p_vaddr;
    if (segment.p_type == PT_LOAD && offset < segment.p_memsz) return true;
  }
  return false;
}

std::string earlier_copy() {
  // `found` stays valid after dl_iterate_phdr returns, because no binary of this package is ever unloaded.
  const char* found = "";
  const auto visit = [](dl_phdr_info* library, size_t, void* result) noexcept {
    if (contains(*library, &reported)) return 1;
    if (library->dlpi_name == nullptr || !is_ours(library->dlpi_name)) return 0;
    *static_cast<const char**>(result) = library->dlpi_name;
    return 1;
  };
  dl_iterate_phdr(visit, static_cast<void*>(&found));
  return found;
}

#else

std::string earlier_copy() { return {}; }

#endif

}  // namespace

napi_value report_earlier_copy(napi_env env, napi_callback_info) noexcept {
  napi_value text = nullptr;
  // Relaxed: the flag publishes no other memory.
  if (reported.exchange(true, std::memory_order_relaxed)) return text;
  try {
    const std::string path = earlier_copy();
    if (!path.empty()) napi_create_string_utf8(env, path.data(), path.size(), &text);
  } catch (const std::bad_alloc&) {
    // Only the warning is lost. The loader calls attach() next, which reports a lack of memory.
  }
  return text;
}

}  // namespace cells
