#include "host.h"

#include "bridge/bridge.h"

#include <R_ext/Random.h>
#include <string.h>
#include <time.h>

enum { ALIGNMENT = 64 };

/* Under the address sanitizer a guard follows each block, which alignment would otherwise hide. Its
 * size also keeps the block out of R's pool of small vectors. */
#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#define GUARD 128
#define POISON ASAN_POISON_MEMORY_REGION
#else
#define GUARD 0
#define POISON(start, bytes) ((void)0)
#endif

void *snm_allocate(size_t count, size_t size) {
  snm_require(count < (SIZE_MAX >> 8) / size, "size");
  const size_t bytes = count * size;
  char *block = R_alloc(bytes + ALIGNMENT + GUARD, 1);
  block += (ALIGNMENT - (uintptr_t)block % ALIGNMENT) % ALIGNMENT;
  POISON(block + bytes, GUARD);
  return memset(block, 0, bytes);
}

static void call_package(const char *function) {
  SEXP package = PROTECT(R_FindNamespace(PROTECT(Rf_mkString("snmchoice"))));
  Rf_eval(PROTECT(Rf_lang1(Rf_install(function))), package);
  UNPROTECT(3);
}

void snm_limit_size(double count) {
  if (count > 0x1p27)
    call_package("abort_too_large");
}

/* One pass can take many seconds, so a line of progress is also renewed from here. */
void snm_poll_interrupt(void) {
  const double between_beats = 0.25;
  static double next_beat = 0;
  R_CheckUserInterrupt();
  if (snm_seconds() >= next_beat) {
    next_beat = snm_seconds() + between_beats;
    call_package("renew_progress");
  }
}

void snm_shuffle_front(int32_t *items, int32_t n, int32_t size) {
  GetRNGstate();
  for (int32_t i = 0; i < size; i++) {
    const int32_t j = i + (int32_t)R_unif_index(n - i), item = items[j];
    items[j] = items[i];
    items[i] = item;
  }
  PutRNGstate();
}

double snm_seconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}
