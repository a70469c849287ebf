/* The caller offers a loop to each worker and then takes indices itself. When none is left it
 * withdraws the offers that are still open, so it never waits for a thread to wake. */
#include "parallel.h"

#include "processors.h"

#include <fenv.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

/* Macs give a thread 512 kB of stack by default, and musl 128 kB. */
enum { STACK_BYTES = 4 << 20, CACHE_LINE = 128 };

/* The loops of one fit follow each other more closely than a sleeping thread can wake. */
static const double SPIN_SECONDS = 1e-3;

/* Bits, so that a thread can wait for any of several. */
enum { IDLE = 1, OFFERED = 2, WORKING = 4, STOPPED = 8 };

typedef struct {
  void (*task)(void *context, int32_t index, int32_t thread);
  void *context;
  int32_t count;
  bool may_spin;
  /* Results must not depend on the thread, and Windows starts each with a shorter x87 precision. */
  fenv_t arithmetic;
  _Atomic int64_t next_index;
} loop;

typedef struct worker {
  _Atomic uint32_t state;
  loop *offer;
  int32_t number;
  struct worker *next;
  pthread_t thread;
  pthread_mutex_t lock;
  pthread_cond_t changed;
  char apart[CACHE_LINE]; /* from the next worker's state */
} worker;

/* Whoever sets `in_use` owns the pool. A fork copies the list but not the threads, and a handler
 * from pthread_atfork() could outlive this library, so the process's id tells a fork. */
static atomic_flag in_use = ATOMIC_FLAG_INIT;
static struct {
  worker *first;
  pid_t process;
  int32_t processors;
} pool;

static bool is_inherited(void) {
  return pool.first && pool.process != getpid();
}

static double seconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

/* Leaves the core's units to its other hardware thread. */
static void relax(void) {
#if defined(__x86_64__)
  __asm__ volatile("pause");
#elif defined(__aarch64__)
  __asm__ volatile("yield");
#endif
}

static void set_state(worker *self, uint32_t state) {
  pthread_mutex_lock(&self->lock);
  atomic_store(&self->state, state);
  pthread_cond_broadcast(&self->changed);
  pthread_mutex_unlock(&self->lock);
}

static bool change_state(worker *self, uint32_t from, uint32_t to) {
  return atomic_compare_exchange_strong(&self->state, &from, to);
}

static void await_state(worker *self, uint32_t wanted, bool may_spin) {
  for (const double end = seconds() + SPIN_SECONDS; may_spin && seconds() < end; relax())
    if (atomic_load(&self->state) & wanted)
      return;
  pthread_mutex_lock(&self->lock);
  while (!(atomic_load(&self->state) & wanted))
    pthread_cond_wait(&self->changed, &self->lock);
  pthread_mutex_unlock(&self->lock);
}

static void take_indices(loop *work, int32_t thread) {
  for (int64_t index; (index = atomic_fetch_add(&work->next_index, 1)) < work->count;)
    work->task(work->context, (int32_t)index, thread);
}

static void *serve(void *argument) {
  worker *self = argument;
  for (bool may_spin = false; atomic_load(&self->state) != STOPPED;) {
    await_state(self, OFFERED | STOPPED, may_spin);
    if (change_state(self, OFFERED, WORKING)) {
      may_spin = self->offer->may_spin;
      fesetenv(&self->offer->arithmetic);
      take_indices(self->offer, self->number);
      set_state(self, IDLE);
    }
  }
  return NULL;
}

/* The host's signal handlers must run on its own thread. A new thread inherits the signals that are
 * blocked, which may not include those that a fault raises. */
static bool create_deaf_thread(worker *self, const pthread_attr_t *attributes) {
#ifdef _WIN32
  return pthread_create(&self->thread, attributes, serve, self) == 0;
#else
  sigset_t blocked, saved;
  sigfillset(&blocked);
  sigdelset(&blocked, SIGBUS);
  sigdelset(&blocked, SIGFPE);
  sigdelset(&blocked, SIGILL);
  sigdelset(&blocked, SIGSEGV);
  pthread_sigmask(SIG_SETMASK, &blocked, &saved);
  const bool created = pthread_create(&self->thread, attributes, serve, self) == 0;
  pthread_sigmask(SIG_SETMASK, &saved, NULL);
  return created;
#endif
}

static bool start_thread(worker *self) {
  pthread_attr_t attributes;
  if (pthread_attr_init(&attributes) != 0)
    return false;
  pthread_attr_setstacksize(&attributes, STACK_BYTES);
  const bool started = create_deaf_thread(self, &attributes);
  pthread_attr_destroy(&attributes);
  if (started)
    snm_unpin_thread(self->thread);
  return started;
}

/* NULL if the system refuses. */
static worker *new_worker(int32_t number) {
  worker *self = calloc(1, sizeof(worker));
  if (!self)
    return NULL;
  atomic_init(&self->state, IDLE);
  self->number = number;
  if (pthread_mutex_init(&self->lock, NULL) == 0) {
    if (pthread_cond_init(&self->changed, NULL) == 0) {
      if (start_thread(self))
        return self;
      pthread_cond_destroy(&self->changed);
    }
    pthread_mutex_destroy(&self->lock);
  }
  free(self);
  return NULL;
}

static void grow_pool(int32_t threads) {
  if (!pool.first) {
    pool.process = getpid();
    pool.processors = snm_count_processors();
  }
  worker **link = &pool.first;
  for (int32_t number = 1; number < threads; number++, link = &(*link)->next) {
    if (!*link)
      *link = new_worker(number);
    if (!*link)
      return;
  }
}

static void share(loop *work, int32_t threads) {
  grow_pool(threads);
  work->may_spin = threads <= pool.processors;
  fegetenv(&work->arithmetic);
  for (worker *each = pool.first; each && each->number < threads; each = each->next) {
    each->offer = work;
    set_state(each, OFFERED);
  }
  take_indices(work, 0);
  for (worker *each = pool.first; each && each->number < threads; each = each->next)
    if (!change_state(each, OFFERED, IDLE))
      await_state(each, IDLE, work->may_spin);
}

static bool claim_pool(void) {
  if (atomic_flag_test_and_set(&in_use))
    return false;
  if (!is_inherited())
    return true;
  atomic_flag_clear(&in_use);
  return false;
}

void snm_parallel_for(int32_t count, int32_t threads,
                      void (*task)(void *context, int32_t index, int32_t thread), void *context) {
  if (threads > 1 && count > 1 && claim_pool()) {
    loop work = {.task = task, .context = context, .count = count};
    share(&work, threads < count ? threads : count);
    atomic_flag_clear(&in_use);
    return;
  }
  for (int32_t index = 0; index < count; index++)
    task(context, index, 0);
}

void snm_stop_threads(void) {
  if (!claim_pool())
    return;
  while (pool.first) {
    worker *self = pool.first;
    pool.first = self->next;
    set_state(self, STOPPED);
    pthread_join(self->thread, NULL);
    pthread_cond_destroy(&self->changed);
    pthread_mutex_destroy(&self->lock);
    free(self);
  }
  atomic_flag_clear(&in_use);
}
