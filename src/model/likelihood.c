/* Passes over the data. A batch is cut into blocks whose size does not depend on the threads.
 * Threads take a wave of blocks, each with its own slot for results, and the main thread then adds
 * the slots in order and looks for an interrupt. */
#include "linalg/linalg.h"
#include "model/mixture.h"
#include "parallel.h"

#include <math.h>
#include <string.h>

typedef struct pass {
  const snm_problem *problem;
  snm_workspace *workspaces;
  double *slots;
  size_t capacity;

  snm_batch batch;
  unsigned wanted;
  int32_t block_units, first_unit;
  size_t slot_size;
  /* Evaluates the units from position `offset` of a block. */
  void (*visit)(const struct pass *self, snm_workspace *work, const snm_lanes *units,
                int32_t offset, double *slot);
  /* Takes in the slot of the `count` units from position `first` of the batch. */
  void (*collect)(const struct pass *self, const double *slot, int32_t first, int32_t count);
  double *result;
  const int32_t *group;
  int32_t n_groups;
  float *cells;
} pass;

static pass *new_pass(const snm_problem *problem) {
  pass *self = SNM_NEW(pass, 1);
  self->problem = problem;
  self->workspaces = snm_workspaces_new(problem);
  return self;
}

static int32_t smaller(int32_t a, int32_t b) {
  return a < b ? a : b;
}

/* Blocks of about 0.1 ms, and long enough to outweigh clearing and adding a Hessian. */
static void plan_blocks(pass *self, snm_batch batch, unsigned wanted) {
  const snm_problem *problem = self->problem;
  const double n = problem->n_parameters;
  batch.n_units = batch.units ? batch.n_units : problem->data.n_units;
  batch.n_draws = batch.n_draws ? batch.n_draws : problem->draws.n_typical;
  const double work = snm_unit_work(self->workspaces, SNM_ORDER_SECOND, batch.n_draws);
  const double n_slopes = problem->output_sums ? n * self->n_groups : 0;
  const double units = fmin(ceil(fmax(5e4, fmax(40 * n * n, n_slopes)) / work), 4096);
  self->block_units = (int32_t)(batch.n_draws ? units : ceil(units / SNM_LANES) * SNM_LANES);
  self->batch = batch;
  self->wanted = wanted;
}

static void run_block(void *context, int32_t block, int32_t thread) {
  const pass *self = context;
  const int32_t first = self->first_unit + block * self->block_units;
  const int32_t count = smaller(self->block_units, self->batch.n_units - first);
  double *slot =
      memset(self->slots + (size_t)block * self->slot_size, 0, self->slot_size * sizeof(double));
  for (int32_t offset = 0; offset < count; offset += SNM_LANES) {
    snm_lanes units;
    units.count = smaller(SNM_LANES, count - offset);
    units.consecutive = !self->batch.units && units.count == SNM_LANES;
    if (self->batch.units) {
      memcpy(units.items, self->batch.units + first + offset,
             (size_t)units.count * sizeof(int32_t));
    } else {
      for (int32_t lane = 0; lane < SNM_LANES; lane++)
        units.items[lane] = first + offset + lane;
    }
    if (!units.consecutive)
      snm_close_lanes(&units);
    self->visit(self, self->workspaces + thread, &units, offset, slot);
  }
}

static void run_pass(pass *self, const double *x, size_t slot_size) {
  const snm_problem *problem = self->problem;
  const snm_batch batch = self->batch;
  snm_order order = self->wanted ? SNM_ORDER_FIRST : SNM_ORDER_VALUE;
  if (self->wanted & SNM_HESSIAN)
    order = SNM_ORDER_SECOND;
  /* Below about 0.1 ms, waking a thread can cost more than it saves. */
  const double unit_work = snm_unit_work(self->workspaces, order, batch.n_draws);
  const int32_t threads = batch.n_units * unit_work < 4e4 ? 1 : problem->threads;
  for (int32_t thread = 0; thread < threads; thread++)
    snm_workspace_prepare(self->workspaces + thread, x, order, batch.n_draws);

  self->slot_size = (slot_size + 8) / 8 * 8; /* whole cache lines */
  const int32_t n_blocks = (batch.n_units - 1) / self->block_units + 1;
  /* A wave takes about 10 ms, and its slots about 4 MB. */
  const double affordable =
      fmin(5e6 * threads / (self->block_units * unit_work), 0x1p19 / (double)self->slot_size);
  const int32_t wave = smaller(n_blocks, threads == 1 ? 1 : (int32_t)fmax(2 * threads, affordable));
  if (self->capacity < (size_t)wave * self->slot_size) {
    self->capacity = (size_t)wave * self->slot_size;
    self->slots = SNM_NEW(double, self->capacity);
  }
  for (int32_t done = 0; done < n_blocks; done += wave) {
    const int32_t count = smaller(wave, n_blocks - done);
    self->first_unit = done * self->block_units;
    snm_parallel_for(count, threads, run_block, self);
    for (int32_t block = 0; self->collect && block < count; block++) {
      const int32_t first = self->first_unit + block * self->block_units;
      self->collect(self, self->slots + (size_t)block * self->slot_size, first,
                    smaller(self->block_units, batch.n_units - first));
    }
    snm_poll_interrupt();
  }
}

static snm_unit_tiles evaluate_units(snm_workspace *work, const snm_lanes *units, double *weight) {
  const snm_problem *problem = work->problem;
  const double *weights = problem->data.weights, scale = problem->weight_scale;
  for (int32_t lane = 0; lane < SNM_LANES; lane++)
    weight[lane] = scale;
  for (int32_t lane = 0; weights && lane < SNM_LANES; lane++)
    weight[lane] *= weights[units->items[lane]];
  for (int32_t lane = units->count; lane < SNM_LANES; lane++)
    weight[lane] = 0;
  if (!work->n_draws)
    return snm_closed_form_units(work, units, weight);
  return snm_simulated_units(work, units, weight,
                             problem->draws.placement.n_own ? snm_placed_unit : snm_plain_unit);
}

/* Where each sum stands in a slot, after the value. */
typedef struct {
  size_t gradient, hessian, outer, outer_squared, end;
} layout;

static layout layout_of(const pass *self) {
  const size_t n = (size_t)self->problem->n_parameters;
  const size_t matrix_size = snm_matrix_size(self->problem, self->problem->n_parameters),
               outer_size = self->wanted & SNM_OUTER ? matrix_size : 0;
  layout at = {.gradient = 1, .hessian = (n + 8) / 8 * 8};
  at.outer = at.hessian + (self->wanted & SNM_HESSIAN ? matrix_size : 0);
  at.outer_squared = at.outer + (self->problem->data.weights ? outer_size : 0);
  at.end = at.outer_squared + outer_size;
  return at;
}

static void add_to_sums(const pass *self, snm_workspace *work, const snm_lanes *units,
                        int32_t offset, double *slot) {
  (void)offset;
  const snm_kernels *kernels = self->problem->kernels;
  const layout at = layout_of(self);
  _Alignas(64) double weight[SNM_LANES];
  work->half = slot + at.hessian;
  const snm_unit_tiles tiles = evaluate_units(work, units, weight);
  kernels->add_weighted(weight, tiles.value, 1, slot);
  if (self->wanted)
    kernels->add_weighted(weight, tiles.scores, self->problem->n_parameters, slot + at.gradient);
  if (!(self->wanted & SNM_OUTER))
    return;
  snm_matrix_sum sum = snm_sum_into(work, weight, slot + at.outer);
  kernels->add_outer(1, work->dense, tiles.scores, &sum);
  if (self->problem->data.weights) {
    for (int32_t lane = 0; lane < SNM_LANES; lane++)
      weight[lane] *= weight[lane];
    sum.half = slot + at.outer_squared;
    kernels->add_outer(1, work->dense, tiles.scores, &sum);
  }
}

static void collect_sums(const pass *self, const double *slot, int32_t first, int32_t count) {
  (void)first, (void)count;
  self->problem->kernels->add_scaled(1, slot, layout_of(self).end, self->result);
}

static void unfold(const snm_problem *problem, const double *half, double sign, double *whole) {
  const size_t n = (size_t)problem->n_parameters,
               cell = snm_cell_size(problem->kernels, (int32_t)n);
  for (size_t k = 0; k < n; k++) {
    for (size_t l = 0; l <= k; l++) {
      whole[k * n + l] = whole[l * n + k] = sign * snm_half_element(half, n, cell, k, l);
    }
  }
}

static bool evaluate(const snm_objective *objective, const double *x, snm_batch batch,
                     unsigned wanted, snm_evaluation *result) {
  pass *self = objective->state;
  const size_t n = (size_t)objective->n_parameters;
  plan_blocks(self, batch, wanted);
  const layout at = layout_of(self);
  const double *sums = memset(self->result, 0, at.end * sizeof(double));
  run_pass(self, x, at.end);
  result->value = -sums[0];
  for (size_t k = 0; wanted && k < n; k++)
    result->gradient[k] = -sums[at.gradient + k];
  if (wanted & SNM_HESSIAN)
    unfold(self->problem, sums + at.hessian, -1, result->hessian);
  if (wanted & SNM_OUTER) {
    unfold(self->problem, sums + at.outer, 1, result->outer);
    unfold(self->problem, sums + at.outer_squared, 1, result->outer_squared);
  }
  return snm_all_finite(at.end, sums);
}

const snm_objective *snm_likelihood_objective(const snm_problem *problem) {
  const size_t n = (size_t)problem->n_parameters;
  pass *self = new_pass(problem);
  self->visit = add_to_sums;
  self->collect = collect_sums;
  self->result = SNM_NEW(double, 8 + n + 3 * snm_matrix_size(problem, problem->n_parameters));
  const bool is_divisible =
      problem->draws.type != SNM_QUADRATURE && !problem->draws.placement.n_own;
  snm_objective *objective = SNM_NEW(snm_objective, 1);
  *objective = (snm_objective){
      .n_parameters = problem->n_parameters,
      .n_units = problem->data.n_units,
      .n_draws = is_divisible ? problem->draws.n : 0,
      .is_likelihood = true,
      .has_batches = true,
      .has_dear_scores = problem->graph.inner.n_dimensions > 0,
      .hessian_cost = snm_unit_work(self->workspaces, SNM_ORDER_SECOND, problem->draws.n) /
                      snm_unit_work(self->workspaces, SNM_ORDER_FIRST, problem->draws.n),
      .evaluate = evaluate,
      .state = self};
  return objective;
}

static ptrdiff_t n_unit_columns(const pass *self) {
  return 1 + (self->wanted ? self->problem->n_parameters : 0);
}

static void keep_units(const pass *self, snm_workspace *work, const snm_lanes *units,
                       int32_t offset, double *slot) {
  _Alignas(64) double weight[SNM_LANES];
  const snm_unit_tiles tiles = evaluate_units(work, units, weight);
  for (ptrdiff_t k = 0; k < n_unit_columns(self); k++) {
    const double *tile = k ? tiles.scores + (k - 1) * SNM_LANES : tiles.value;
    for (int32_t lane = 0; lane < units->count; lane++)
      slot[k * self->block_units + offset + lane] = weight[lane] * tile[lane];
  }
}

static void collect_groups(const pass *self, const double *slot, int32_t first, int32_t count) {
  for (ptrdiff_t k = 0; k < n_unit_columns(self); k++)
    for (int32_t i = 0; i < count; i++)
      self->result[k * self->n_groups + (self->group ? self->group[first + i] - 1 : first + i)] +=
          slot[k * self->block_units + i];
}

void snm_group_sums(const snm_problem *problem, const double *x, snm_batch batch, bool with_scores,
                    const int32_t *group, int32_t n_groups, double *sums) {
  pass *self = new_pass(problem);
  self->visit = keep_units;
  self->collect = collect_groups;
  self->result = sums;
  self->group = group;
  self->n_groups = n_groups;
  plan_blocks(self, batch, with_scores ? SNM_GRADIENT : SNM_VALUE);
  memset(sums, 0, (size_t)n_groups * (size_t)n_unit_columns(self) * sizeof(double));
  run_pass(self, x, (size_t)(n_unit_columns(self) * self->block_units));
}

/* Otherwise each tile is copied to its place, which spares clearing the result on one thread. */
static bool needs_averaging(const snm_problem *problem) {
  return problem->draws.n || problem->n_classes > 1 || problem->data.situations.start ||
         problem->n_columns > problem->n_outputs;
}

// NOLINTNEXTLINE(readability-non-const-parameter)
static void write_means(const pass *self, snm_workspace *work, const snm_lanes *units,
                        int32_t offset, double *slot) {
  (void)offset, (void)slot;
  if (work->n_draws)
    snm_simulated_means(work, units, self->result);
  else if (needs_averaging(self->problem))
    snm_closed_form_means(work, units, self->result);
  else
    snm_copy_outputs(work, units, self->result);
}

void snm_expectations(const snm_problem *problem, const double *x, double *means) {
  pass *self = new_pass(problem);
  self->visit = write_means;
  self->result = means;
  if (needs_averaging(problem))
    memset(means, 0,
           (size_t)problem->data.n_situations * (size_t)problem->n_columns * sizeof(double));
  plan_blocks(self, (snm_batch){0}, SNM_VALUE);
  run_pass(self, x, 0);
}

/* A cell that stands alone belongs to one block, so it needs no slot. */
static void add_slopes(const pass *self, snm_workspace *work, const snm_lanes *units,
                       int32_t offset, double *slot) {
  (void)offset;
  double *slopes = self->n_groups ? slot : self->result;
  if (work->n_draws)
    snm_simulated_means(work, units, slopes);
  else
    snm_closed_form_means(work, units, slopes);
}

static void collect_slopes(const pass *self, const double *slot, int32_t first, int32_t count) {
  (void)first, (void)count;
  const size_t size = (size_t)self->n_groups * ((size_t)self->problem->n_parameters + 1);
  for (size_t i = 0; i < size; i++)
    self->result[i] += slot[i];
}

void snm_expectation_slopes(const snm_problem *problem, const double *x, snm_output_sums sums,
                            double *slopes) {
  snm_problem summed = *problem;
  summed.output_sums = &sums;
  pass *self = new_pass(&summed);
  self->visit = add_slopes;
  self->collect = collect_slopes;
  self->result = slopes;
  self->n_groups = sums.n_groups * sums.n_segments;
  const size_t n = (size_t)problem->n_parameters + 1, n_groups = (size_t)self->n_groups;
  const size_t n_cells = (size_t)problem->data.n_situations * (size_t)problem->n_columns;
  memset(slopes, 0, n * (n_groups ? n_groups : n_cells) * sizeof(double));
  plan_blocks(self, (snm_batch){0}, SNM_GRADIENT);
  run_pass(self, x, n * n_groups);
}

// NOLINTNEXTLINE(readability-non-const-parameter)
static void place_units(const pass *self, snm_workspace *work, const snm_lanes *units,
                        int32_t offset, double *slot) {
  (void)offset, (void)slot;
  for (int32_t lane = 0; lane < units->count; lane++)
    snm_place_unit(work, units, lane, self->cells, self->result);
}

void snm_place_draws(const snm_problem *problem, const double *x, float *cells, double *needs) {
  pass *self = new_pass(problem);
  self->visit = place_units;
  self->cells = cells;
  self->result = needs;
  plan_blocks(self, (snm_batch){0}, SNM_HESSIAN);
  run_pass(self, x, 0);
}
