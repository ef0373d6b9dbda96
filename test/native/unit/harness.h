// The tests' main() and checks. `npm test` builds these with only a compiler, so they use no framework.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <latch>
#include <random>
#include <string_view>
#include <thread>
#include <vector>

#include "core/base/counters.h"

namespace harness {

struct Test {
  Test(const char* name, void (*body)()) noexcept : name(name), body(body) {
    if (body == nullptr) return;
    Test** link = &first;
    while (*link != nullptr) link = &(*link)->next;
    *link = this;
  }

  static inline Test* first = nullptr;
  static inline const Test* running = nullptr;

  const char* name;
  void (*body)();
  Test* next = nullptr;
};

// A program that is built for one test compiles no code for the others.
#ifndef ONLY_TEST
#define ONLY_TEST ""
#endif
constexpr bool is_built(std::string_view name) { return name.find(ONLY_TEST) != std::string_view::npos; }

// Ends the process, since other threads may be waiting for the one that failed.
[[noreturn]] inline void fail(const char* condition, int line) {
  std::printf("FAIL %s: check failed: %s (line %d)\n", Test::running->name, condition, line);
  std::fflush(stdout);
  std::_Exit(1);
}

inline const char* setting(const char* name) {
  const char* text = std::getenv(name);  // NOLINT(concurrency-mt-unsafe): nothing writes the environment
  return text != nullptr && *text != '\0' ? text : nullptr;
}

// The length of a stress test.
inline size_t rounds(size_t quick) { return setting("ATOMIC_CELLS_SOAK") != nullptr ? quick * 20 : quick; }

inline std::mt19937_64 generator(uint64_t stream) {
  const char* seed = setting("ATOMIC_CELLS_SEED");
  return std::mt19937_64((seed != nullptr ? std::strtoull(seed, nullptr, 10) : 0) * 1000 + stream);
}

// Calls body(1) to body(count) on threads that start together.
template <class Body>
void on_threads(unsigned count, Body body) {
  std::latch start(count);
  std::vector<std::thread> threads;
  threads.reserve(count);
  for (unsigned thread = 1; thread <= count; ++thread) {
    threads.emplace_back([&, thread] {
      start.arrive_and_wait();
      body(thread);
    });
  }
  for (auto& thread : threads) thread.join();
}

inline bool counters_are_zero() {
  using namespace cells::counters;
  return total(kCells) + total(kValues) + total(kBytes) + total(kRetired) == 0;
}

}  // namespace harness

#define CHECK(...) ((__VA_ARGS__) ? void() : harness::fail(#__VA_ARGS__, __LINE__))

#define HARNESS_JOIN(a, b) a##b
#define HARNESS_TEST(line, name)                                                    \
  static inline void HARNESS_JOIN(body_, line)();                                   \
  static constexpr auto HARNESS_JOIN(built_, line) =                                \
      harness::is_built(name) ? HARNESS_JOIN(body_, line) : nullptr;                \
  static harness::Test HARNESS_JOIN(test_, line)(name, HARNESS_JOIN(built_, line)); \
  static inline void HARNESS_JOIN(body_, line)()
#define TEST(name) HARNESS_TEST(__LINE__, name)

// With an argument, runs only the tests whose names contain it. Each test file is a program of its own.
int main(int argc, char** argv) {  // NOLINT(misc-definitions-in-headers)
  for (const auto* test = harness::Test::first; test != nullptr; test = test->next) {
    if (argc > 1 && std::strstr(test->name, argv[1]) == nullptr) continue;
    harness::Test::running = test;
    test->body();
    CHECK(harness::counters_are_zero());
    std::printf("ok %s\n", test->name);
    std::fflush(stdout);
  }
}
