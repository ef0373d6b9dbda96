// Preloaded, this makes glibc look older than 2.30 to dlsym.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdio.h>
#include <string.h>

void* dlsym(void* library, const char* name) {
  if (strcmp(name, "pthread_cond_clockwait") == 0) {
    fputs("hidden\n", stderr);
    return NULL;
  }
  void* (*real)(void*, const char*) = dlvsym(RTLD_NEXT, "dlsym", "GLIBC_2.2.5");
  return real(library, name);
}
