// Pages of memory, taken from the operating system and returned to it.
#pragma once

#include <cstddef>
#include <cstdint>

#ifdef _WIN32
// As <windows.h> declares them. Including that header would spread its macros through the core.
extern "C" {
__declspec(dllimport) void* __stdcall VirtualAlloc(void*, size_t, unsigned long, unsigned long);
__declspec(dllimport) int __stdcall VirtualFree(void*, size_t, unsigned long);
__declspec(dllimport) int __stdcall VirtualUnlock(void*, size_t);
}
#else
#include <sys/mman.h>
#include <unistd.h>
#endif

namespace cells::pages {

namespace detail {
#ifdef _WIN32

inline constexpr unsigned long kCommitAndReserve = 0x3000;
inline constexpr unsigned long kRelease = 0x8000;
inline constexpr unsigned long kReset = 0x80000;
inline constexpr unsigned long kReadWrite = 4;

inline size_t page_size() noexcept { return 4096; }

inline void discard_whole(void* start, size_t size) noexcept {
  VirtualAlloc(start, size, kReset, kReadWrite);
  // On pages that are not locked, this reports an error and removes them from the working set.
  VirtualUnlock(start, size);
}

#else

inline size_t page_size() noexcept { return static_cast<size_t>(sysconf(_SC_PAGESIZE)); }

inline void discard_whole(void* start, size_t size) noexcept {
#ifdef __APPLE__
  // MADV_FREE leaves the pages in the process's footprint until the system is short of memory. The system's
  // own malloc uses MADV_FREE_REUSABLE, which takes them out at once.
  if (madvise(start, size, MADV_FREE_REUSABLE) != 0) madvise(start, size, MADV_FREE);
#else
  madvise(start, size, MADV_DONTNEED);
#endif
}

#endif
}  // namespace detail

// Returns zeroed memory, or null if the system has none. A page takes up RAM only once it is used.
inline std::byte* map(size_t size) noexcept {
#ifdef _WIN32
  return static_cast<std::byte*>(VirtualAlloc(nullptr, size, detail::kCommitAndReserve, detail::kReadWrite));
#else
  void* start = mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0);
  if (start == MAP_FAILED) return nullptr;
#ifdef MADV_DONTFORK
  // child_process.spawn() forks, and would block its thread while the kernel copied the page tables of a
  // whole cache. The child never reads this memory, since it calls exec() at once.
  madvise(start, size, MADV_DONTFORK);
#endif
  return static_cast<std::byte*>(start);
#endif
}

// Frees all that one call of map() returned.
inline void unmap(std::byte* start, [[maybe_unused]] size_t size) noexcept {
#ifdef _WIN32
  VirtualFree(start, 0, detail::kRelease);
#else
  munmap(start, size);
#endif
}

// Returns the RAM behind the pages that lie wholly inside a range. The addresses stay valid, and the contents
// of those pages become unspecified.
inline void discard(std::byte* start, size_t size) noexcept {
  const size_t page = detail::page_size();
  const size_t skip = (page - reinterpret_cast<uintptr_t>(start) % page) % page;
  if (size >= skip + page) detail::discard_whole(start + skip, (size - skip) / page * page);
}

}  // namespace cells::pages
