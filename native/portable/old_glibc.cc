// Linked into the glibc prebuilds alone. libstdc++ calls a few functions that are newer than glibc 2.17;
// defining them here, unexported, lets a binary built on a new system load on an old one.
// test/install/tarball.test.mjs names any other that creeps in.
#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <cstdint>
#include <cstdlib>
#include <ctime>

// glibc 2.34 gave dlsym a new version. The first one is the same function.
extern "C" void* first_dlsym(void* library, const char* name);
#if defined(__x86_64__)
__asm__(".symver first_dlsym, dlsym@GLIBC_2.2.5");
#elif defined(__aarch64__)
__asm__(".symver first_dlsym, dlsym@GLIBC_2.17");
#else
#error "Name this processor's first version of dlsym."
#endif

extern "C" {

// Since 2.32. Zero is the safe answer: there may be other threads.
char __libc_single_threaded = 0;  // NOLINT(bugprone-reserved-identifier)

// Since 2.25. The kernel serves a request of up to 256 bytes whole, or not at all.
int getentropy(void* buffer, size_t length) {
  for (;;) {
    if (syscall(SYS_getrandom, buffer, length, 0) == static_cast<long>(length)) return 0;
    if (errno != EINTR) return -1;
  }
}

// Since 2.36. Like glibc's, it has no way to report a kernel that gives no random bytes.
uint32_t arc4random() noexcept {
  uint32_t bits = 0;
  if (getentropy(&bits, sizeof bits) != 0) std::abort();
  return bits;
}

// Since 2.30. Before that a wait can only follow the wall clock, so setting it back prolongs one.
int pthread_cond_clockwait(pthread_cond_t* condition, pthread_mutex_t* mutex, clockid_t clock,
                           const timespec* deadline) {
  static auto* const real =
      reinterpret_cast<decltype(&pthread_cond_clockwait)>(first_dlsym(nullptr, "pthread_cond_clockwait"));
  if (real != nullptr) return real(condition, mutex, clock, deadline);

  constexpr long kSecond = 1'000'000'000;
  timespec now{};
  timespec wall{};
  clock_gettime(clock, &now);
  clock_gettime(CLOCK_REALTIME, &wall);
  // One second is borrowed, to keep the nanoseconds positive.
  const long nanoseconds = wall.tv_nsec + deadline->tv_nsec - now.tv_nsec + kSecond;
  wall.tv_sec += deadline->tv_sec - now.tv_sec - 1 + nanoseconds / kSecond;
  wall.tv_nsec = nanoseconds % kSecond;
  return pthread_cond_timedwait(condition, mutex, &wall);
}

}  // extern "C"
