// Threads that take turns on one real thread, each with its own stack and thread_local variables.
#pragma once

#include <link.h>
#include <ucontext.h>

#include <array>
#include <csetjmp>
#include <cstddef>
#include <cstdlib>
#include <cstring>
#include <span>

#include "explorer.h"

namespace explorer {

class Fibers {
 public:
  // The real thread's own context.
  static constexpr unsigned kHost = kThreads;

  // `entry` never returns.
  void create(unsigned index, std::span<std::byte> stack, void (*entry)()) {
    if (locals_.empty()) find_locals();
    ucontext_t context;
    getcontext(&context);
    context.uc_stack = {.ss_sp = stack.data(), .ss_flags = 0, .ss_size = stack.size()};
    context.uc_link = nullptr;
    makecontext(&context, &stand_by, 0);
    creating = {&fibers_[index].start, &fibers_[kHost].resume, entry};
    if (_setjmp(fibers_[kHost].resume) == 0) setcontext(&context);
  }

  // Makes the fiber start afresh at its next turn, whatever it was doing.
  void rewind(unsigned index) {
    fibers_[index].fresh = true;
    fibers_[index].locals = initial_locals_;
  }

  // _longjmp, because swapcontext makes a system call.
  void switch_to(unsigned index) {
    if (index == current_) return;
    Fiber& from = fibers_[current_];
    if (_setjmp(from.resume) != 0) return;
    Fiber& to = fibers_[index];
    std::memcpy(from.locals.data(), locals_.data(), locals_.size());
    std::memcpy(locals_.data(), to.locals.data(), locals_.size());
    current_ = index;
    const bool fresh = to.fresh;
    to.fresh = false;
    _longjmp(fresh ? to.start : to.resume, 1);
  }

  [[nodiscard]] unsigned current() const { return current_; }

 private:
  using Locals = std::array<std::byte, 128>;

  struct Fiber {
    std::jmp_buf start;
    std::jmp_buf resume;
    Locals locals;
    bool fresh;
  };

  struct Creation {
    std::jmp_buf* start;
    std::jmp_buf* creator;
    void (*entry)();
  };
  static inline Creation creating;

  static void stand_by() {
    void (*volatile const entry)() = creating.entry;
    if (_setjmp(*creating.start) == 0) _longjmp(*creating.creator, 1);
    entry();
  }

  // The program's block of thread_local variables. A switch swaps its content.
  void find_locals() {
    const auto first_module = [](dl_phdr_info* program, size_t /*size*/, void* result) {
      for (const auto& header : std::span(program->dlpi_phdr, program->dlpi_phnum)) {
        if (header.p_type != PT_TLS) continue;
        *static_cast<std::span<std::byte>*>(result) = {static_cast<std::byte*>(program->dlpi_tls_data),
                                                       header.p_memsz};
      }
      return 1;
    };
    locals_ = std::span(initial_locals_).first(0);
    dl_iterate_phdr(first_module, &locals_);
    if (locals_.size() > sizeof(Locals)) std::abort();
    std::memmove(initial_locals_.data(), locals_.data(), locals_.size());
  }

  std::array<Fiber, kThreads + 1> fibers_{};
  unsigned current_ = kHost;
  std::span<std::byte> locals_;
  Locals initial_locals_{};
};

}  // namespace explorer
