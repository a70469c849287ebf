#if defined(__linux__) && !defined(_GNU_SOURCE)
#define _GNU_SOURCE // NOLINT(bugprone-reserved-identifier): it declares sched_getaffinity()
#endif

#include "processors.h"

#ifdef __linux__
#include <sched.h>
#include <stdbool.h>

/* Linux has at most 8,192 processors, and a cpu_set_t holds 1,024. */
enum { MOST_PROCESSORS = 8192, N_SETS = MOST_PROCESSORS / CPU_SETSIZE };

/* These are null unless R itself is linked with OpenMP. */
__attribute__((weak)) int omp_get_proc_bind(void);
__attribute__((weak)) int omp_get_num_places(void);
__attribute__((weak)) int omp_get_place_num_procs(int place);
__attribute__((weak)) void omp_get_place_proc_ids(int place, int *ids);

/* Under OMP_PROC_BIND or OMP_PLACES, OpenMP pins R's thread to the first of its places. The process
 * may still use them all. */
static bool find_allowed(cpu_set_t *allowed) {
  if (sched_getaffinity(0, N_SETS * sizeof *allowed, allowed) != 0)
    return false;
  const int n_places = omp_get_num_places && omp_get_proc_bind() ? omp_get_num_places() : 0;
  for (int place = 0; place < n_places; place++) {
    int ids[MOST_PROCESSORS];
    const int count = omp_get_place_num_procs(place);
    omp_get_place_proc_ids(place, ids);
    for (int k = 0; k < count; k++)
      CPU_SET_S((size_t)ids[k], N_SETS * sizeof *allowed, allowed);
  }
  return true;
}

int32_t snm_count_processors(void) {
  cpu_set_t allowed[N_SETS];
  return find_allowed(allowed) ? CPU_COUNT_S(sizeof allowed, allowed) : 1;
}

void snm_unpin_thread(pthread_t thread) {
  cpu_set_t allowed[N_SETS];
  if (find_allowed(allowed))
    pthread_setaffinity_np(thread, sizeof allowed, allowed);
}

#else
void snm_unpin_thread(pthread_t thread) {
  (void)thread;
}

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
#include <unistd.h>

int32_t snm_count_processors(void) {
  const long online = sysconf(_SC_NPROCESSORS_ONLN);
  return online > 1 ? (int32_t)online : 1;
}
#endif
#endif
