/* What the operating system says of the processors. */
#ifndef SNM_PROCESSORS_H
#define SNM_PROCESSORS_H

#include <pthread.h>
#include <stdint.h>

/* How many processors this process may run on, which taskset, a batch system or a container's
 * cpuset can make fewer than the machine has. At least 1. */
int32_t snm_count_processors(void);

/* Lets a new thread run on all of those, even if its creator is pinned to one. */
void snm_unpin_thread(pthread_t thread);

#endif
