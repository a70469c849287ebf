/* Strains the pool of threads, for the thread sanitizer. Tasks write to plain memory, so a missing
 * synchronization is a race that it reports. */
#include "parallel.h"

#include <fenv.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { MOST_TASKS = 64, MOST_THREADS = 6 };

typedef struct {
  int32_t threads, runs[MOST_TASKS], runs_by_thread[MOST_THREADS];
  int rounding;
  bool nests, naps;
} tally;

static void require(bool holds, const char *what) {
  if (!holds) {
    fprintf(stderr, "Not so: %s.\n", what);
    _exit(1);
  }
}

static void nap(long microseconds) {
  nanosleep(&(struct timespec){.tv_nsec = 1000 * microseconds}, NULL);
}

static void run_task(void *context, int32_t index, int32_t thread);

/* Returns how many of the tasks ran on other threads than the caller's. */
static int32_t run_loop(int32_t count, tally work) {
  work.rounding = fegetround();
  snm_parallel_for(count, work.threads, run_task, &work);
  for (int32_t index = 0; index < MOST_TASKS; index++)
    require(work.runs[index] == (index < count), "each index runs once");
  return count - work.runs_by_thread[0];
}

static void run_task(void *context, int32_t index, int32_t thread) {
  tally *work = context;
  require(thread >= 0 && thread < work->threads, "no more threads run than were asked for");
  require(fegetround() == work->rounding, "a task rounds as its caller does");
  work->runs[index]++;
  work->runs_by_thread[thread]++;
  if (work->nests)
    require(run_loop(5, (tally){.threads = 2}) == 0, "a loop within a task is not shared");
  if (work->naps)
    nap(20);
}

/* Some pauses outlast the spinning, so offers meet workers awake, asleep and in between. */
static void *run_many_loops(void *shared) {
  for (int32_t round = 0; round < 3000; round++) {
    fesetround(round % 7 ? FE_TONEAREST : FE_UPWARD);
    const tally work = {.threads = 1 + round % MOST_THREADS, .naps = round % 11 == 0};
    *(int32_t *)shared += run_loop(round * 13 % (MOST_TASKS + 1), work);
    if (round % 29 == 0)
      nap(round % 1500);
    if (round % 500 == 499)
      snm_stop_threads();
  }
  return NULL;
}

static void run_in_fork(void) {
  const tally work = {.threads = 3, .naps = true};
  run_loop(MOST_TASKS, work);
  const pid_t child = fork();
  if (child == 0) {
    require(run_loop(MOST_TASKS, work) == 0, "a fork works alone");
    snm_stop_threads();
    _exit(0);
  }
  int status = -1;
  require(waitpid(child, &status, 0) == child && status == 0, "a fork ends well");
}

int main(void) {
  int32_t shared[2] = {0};
  run_many_loops(shared);
  require(shared[0] > 0, "the workers take part");
  run_loop(MOST_TASKS, (tally){.threads = 4, .nests = true, .naps = true});
  run_in_fork();
  pthread_t rival;
  require(pthread_create(&rival, NULL, run_many_loops, shared + 1) == 0, "a second caller starts");
  run_many_loops(shared);
  pthread_join(rival, NULL);
  snm_stop_threads();
  puts("The pool ran every task once.");
  return 0;
}
