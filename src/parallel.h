/* The only use of threads: a pool that starts when first needed and sleeps between loops. */
#ifndef SNM_PARALLEL_H
#define SNM_PARALLEL_H

#include <stdint.h>

/* Runs task(context, index, thread) for each index below `count`, and returns when all have ended.
 * Tasks that run at once differ in `thread`, which is below `threads`. They must not call the host,
 * so no interrupt or error can leave a loop half done. Fewer threads run if the system refuses to
 * start more. A loop within a task, or in a fork of the process that started the pool, runs on its
 * caller alone, as thread 0. */
void snm_parallel_for(int32_t count, int32_t threads,
                      void (*task)(void *context, int32_t index, int32_t thread), void *context);

/* Ends the threads, as must be done before their code is unloaded. A later loop starts new ones. */
void snm_stop_threads(void);

#endif
