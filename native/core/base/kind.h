// The kinds of object: one for each public class that has a handle, and the internal SaveFile and
// Attachment. The order is arbitrary.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

namespace cells {

// clang-format off
#define CELLS_KINDS(KIND) \
  KIND(Arc) \
  KIND(SharedBytes) \
  KIND(Owned) \
  KIND(AtomicArc) \
  KIND(AtomicRaw) \
  KIND(AtomicOption) \
  KIND(AtomicTake) \
  KIND(OnceCell) \
  KIND(Lazy) \
  KIND(TryLock) \
  KIND(Mutex) \
  KIND(OptionLock) \
  KIND(ExclusiveCell) \
  KIND(TakeCell) \
  KIND(AtomicMap) \
  KIND(KeyedMutex) \
  KIND(Semaphore) \
  KIND(AtomicNumber) \
  KIND(Channel) \
  KIND(EpochGuard) \
  KIND(SaveFile) \
  KIND(Attachment)
// clang-format on

#define CELLS_ENUMERATOR(name) k##name,
#define CELLS_NAME(name) #name,
enum class Kind : uint8_t { CELLS_KINDS(CELLS_ENUMERATOR) };
inline constexpr std::array kKindNames = {CELLS_KINDS(CELLS_NAME)};
inline constexpr auto kLastKind = static_cast<Kind>(kKindNames.size() - 1);

constexpr const char* name_of(Kind kind) noexcept { return kKindNames[static_cast<size_t>(kind)]; }

template <class... Kinds>
constexpr bool is_one_of(Kind kind, Kinds... kinds) noexcept {
  return ((kind == kinds) || ...);
}

}  // namespace cells
