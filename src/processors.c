#if defined(__linux__) && !defined(_GNU_SOURCE)
#define _GNU_SOURCE // NOLINT(bugprone-reserved-identifier): it declares sched_getaffinity()
#endif

#include "processors.h"

#ifdef _WIN32
#include <windows.h>

int32_t snm_count_processors(void) {
  DWORD_PTR allowed = 0, present = 0;
  if (GetProcessAffinityMask(GetCurrentProcess(), &allowed, &present) && allowed)
    return __builtin_popcountll(allowed);
  /* The mask is empty for a process that spans several groups of 64 processors. */
  SYSTEM_INFO system;
  GetSystemInfo(&system);
  return (int32_t)system.dwNumberOfProcessors;
}

#else
#include <sched.h>
#include <unistd.h>

int32_t snm_count_processors(void) {
#ifdef __linux__
  cpu_set_t allowed[8]; /* Linux has at most 8,192 processors, and a set holds 1,024 */
  if (sched_getaffinity(0, sizeof allowed, allowed) == 0)
    return CPU_COUNT_S(sizeof allowed, allowed);
#endif
  const long online = sysconf(_SC_NPROCESSORS_ONLN);
  return online > 1 ? (int32_t)online : 1;
}
#endif
