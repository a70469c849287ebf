/* The parallel loop over persons, in waves of blocks with a look for interrupts after each. */
#include "model/marginal.h"

#include "parallel.h"

#include <math.h>
#include <string.h>

typedef struct {
  snm_person_visit *visit;
  void *context;
  int32_t first, block_size, n_units;
  size_t slot_size;
  double *slots;
} wave;

static void visit_block(void *context, int32_t block, int32_t thread) {
  const wave *self = context;
  double *slot = self->slots + (size_t)block * self->slot_size;
  memset(slot, 0, self->slot_size * sizeof(double));
  const int32_t first = self->first + block * self->block_size;
  for (int32_t unit = first; unit < first + self->block_size && unit < self->n_units; unit++)
    self->visit(self->context, unit, thread, slot);
}

void snm_visit_persons(const snm_marginal *model, double work_per_draw, snm_person_visit *visit,
                       void *context, size_t slot_size, double *sum) {
  const double block_work = 3e7; /* about 2 ms */
  enum { LARGEST_BLOCK = 8, BLOCKS_PER_THREAD = 4 };
  const snm_problem *problem = model->problem;
  const int32_t n_units = problem->data.n_units, n_blocks = BLOCKS_PER_THREAD * problem->threads;
  double n_draws = 0;
  for (int32_t unit = 0; unit < n_units; unit++)
    n_draws += model->counts[unit];
  const double affordable = ceil(block_work * n_units / (n_draws * work_per_draw));
  wave self = {visit,
               context,
               0,
               (int32_t)fmin(affordable, LARGEST_BLOCK),
               n_units,
               slot_size,
               SNM_NEW(double, (size_t)n_blocks *slot_size + 1)};
  for (; self.first < n_units; self.first += n_blocks * self.block_size) {
    const int32_t left = (n_units - self.first - 1) / self.block_size + 1;
    const int32_t count = left < n_blocks ? left : n_blocks;
    snm_parallel_for(count, problem->threads, visit_block, &self);
    for (size_t block = 0; block < (size_t)count; block++)
      for (size_t i = 0; i < slot_size; i++)
        sum[i] += self.slots[block * slot_size + i];
    snm_poll_interrupt();
  }
}
