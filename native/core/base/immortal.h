// Process-wide singletons that have no destructor.
#pragma once

#include <array>
#include <cstddef>
#include <new>

namespace cells {

// Returns the process's only T. It is never destroyed, because workers may still run during the exit.
template <class T>
T& immortal() noexcept {
  alignas(T) static std::array<std::byte, sizeof(T)> storage;
  static T* const instance = new (storage.data()) T;
  return *instance;
}

}  // namespace cells
