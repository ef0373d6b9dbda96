// A depth-first search over the choices of a run, by replay.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <cstdlib>

namespace explorer {

constexpr uint64_t mix(uint64_t hash, uint64_t value) {
  hash = (hash ^ hash >> 32U) * 0x9e37'79b9'7f4a'7c15 + value + 1;
  return (hash ^ hash >> 29U) * 0xbf58'476d'1ce4'e5b9;
}

// The states that the search has left behind, each with the most deviations that it had to spare.
// It uses calloc because operator new belongs to the scenario.
class Visited {
 public:
  void clear() {
    std::free(entries_);
    entries_ = nullptr;
    capacity_ = used_ = 0;
  }

  // False if the state has been searched with as many to spare.
  bool add(uint64_t state, unsigned spare) {
    if (used_ * 2 >= capacity_) grow();
    const uint64_t entry = (state & ~kSpareMask) | (spare + 1);
    uint64_t& slot = find(entry);
    if (slot >= entry) return false;
    if (slot == 0) ++used_;
    slot = entry;
    return true;
  }

 private:
  static constexpr uint64_t kSpareMask = 63;

  uint64_t& find(uint64_t entry) {
    for (size_t index = entry >> 6U;; ++index) {
      uint64_t& slot = entries_[index & (capacity_ - 1)];
      if (slot == 0 || (slot ^ entry) <= kSpareMask) return slot;
    }
  }

  void grow() {
    uint64_t* const old = entries_;
    const size_t old_capacity = capacity_;
    capacity_ = capacity_ == 0 ? 1024 : capacity_ * 2;
    entries_ = static_cast<uint64_t*>(std::calloc(capacity_, sizeof(uint64_t)));
    if (entries_ == nullptr) std::abort();
    for (size_t index = 0; index < old_capacity; ++index) {
      if (old[index] != 0) find(old[index]) = old[index];
    }
    std::free(old);
  }

  uint64_t* entries_ = nullptr;
  size_t capacity_ = 0;
  size_t used_ = 0;
};

class Search {
 public:
  // More than any scenario can spend.
  static constexpr unsigned kNoBound = 60;

  void start(unsigned bound) {
    bound_ = spare_ = bound < kNoBound ? bound : kNoBound;
    depth_ = recorded_ = 0;
    cut_short_ = false;
    visited_.clear();
  }

  // Moves to the next run. False when there is none.
  bool advance() {
    while (recorded_ > 0 && ++choices_[recorded_ - 1].taken == choices_[recorded_ - 1].options) --recorded_;
    depth_ = 0;
    spare_ = bound_;
    return recorded_ > 0;
  }

  // Picks one of `free` options, or one of the `deviations` that are numbered after them.
  unsigned choose(unsigned free, unsigned deviations) {
    if (spare_ == 0 && deviations > 0) cut_short_ = true;
    const unsigned options = spare_ > 0 ? free + deviations : free;
    if (options == 1) return 0;
    if (depth_ == recorded_) choices_.at(recorded_++) = {0, options};
    const Choice choice = choices_[depth_++];
    if (choice.options != options) std::abort();  // The scenario is not deterministic.
    if (choice.taken >= free) --spare_;
    return choice.taken;
  }

  // Whether an earlier run has covered all that can follow this state.
  bool has_covered(uint64_t state) { return depth_ == recorded_ && !visited_.add(state, spare_); }

  // Whether the bound has ruled out any choice.
  [[nodiscard]] bool was_cut_short() const { return cut_short_; }

 private:
  struct Choice {
    unsigned taken;
    unsigned options;
  };

  std::array<Choice, 8192> choices_{};
  size_t depth_ = 0;
  size_t recorded_ = 0;
  unsigned bound_ = 0;
  unsigned spare_ = 0;
  bool cut_short_ = false;
  Visited visited_;
};

}  // namespace explorer
