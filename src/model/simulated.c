/* Units whose likelihood is an integral. Lanes are draws. With posterior weights p and scores s of
 * each class and draw, a unit has g = sum p s and H = sum p (H_r + s s') - g g'. The weights are
 * taken relative to a reference that follows the largest, so one sweep suffices, nothing
 * underflows, and memory does not grow with the number of situations. */
#include "model/mixture.h"

#include <math.h>
#include <string.h>

/* One unit under one machine. */
typedef struct {
  const snm_workspace *work;
  snm_machine machine;
  int32_t unit, size;
  int32_t loaded; /* the rank of the first situation in the data tiles */
} visit;

static void run(const visit *at, snm_section_name name, const snm_matrix_sum *sum) {
  const snm_steps steps = snm_steps_for(at->machine.program->sections + name, at->work->order);
  if (steps.count > 0)
    at->work->problem->kernels->run(steps, at->machine.registers, sum);
}

static void select_draws(const visit *at, int32_t first_draw) {
  const snm_inputs draws = at->machine.program->draws;
  const ptrdiff_t stride = snm_draws_stride(&at->work->problem->draws);
  for (int32_t d = 0; d < draws.count; d++)
    memcpy(at->machine.registers + draws.items[d].at,
           at->work->draws + draws.items[d].index * stride + first_draw,
           SNM_LANES * sizeof(double));
  run(at, SNM_SETUP, NULL);
}

static void load_situations(const visit *at, const snm_lanes *situations) {
  const snm_problem *problem = at->work->problem;
  const snm_program *program = at->machine.program;
  snm_run_on_situations(&problem->data, problem->kernels, &program->columns, situations,
                        snm_steps_for(program->sections + SNM_DATA, at->work->order),
                        at->machine.registers, NULL, at->work->rows);
}

static void select_lane(const visit *at, int32_t lane) {
  const snm_inputs scalars = at->machine.program->situation_scalars;
  double *registers = at->machine.registers;
  for (int32_t i = 0; i < scalars.count; i++)
    registers[scalars.items[i].at] = registers[scalars.items[i].index + lane];
}

static void select_situation(visit *at, int32_t rank) {
  const snm_groups situations = at->work->problem->data.situations;
  const int32_t lane = rank % SNM_LANES;
  if (!situations.start)
    return;
  if (at->loaded != rank - lane) {
    at->loaded = rank - lane;
    snm_lanes tile = {.count = 0};
    for (int32_t next = at->loaded; next < at->size && tile.count < SNM_LANES; next++)
      tile.items[tile.count++] = snm_group_member(situations, at->unit, next);
    snm_close_lanes(&tile);
    load_situations(at, &tile);
  }
  select_lane(at, lane);
}

/* A machine must visit the lanes in order: outside a panel, the first one loads the data of all. */
static visit begin_visit(const snm_workspace *work, snm_machine machine, const snm_lanes *units,
                         int32_t lane) {
  const snm_groups situations = work->problem->data.situations;
  const int32_t unit = units->items[lane];
  const visit at = {work, machine, unit, snm_group_size(situations, unit), SNM_NONE};
  if (!situations.start) {
    if (lane == 0)
      load_situations(&at, units);
    select_lane(&at, lane);
    run(&at, SNM_BEFORE_DRAWS, NULL);
  }
  return at;
}

/* The log of weight times likelihood for one tile of draws; minus infinity in spare lanes. */
static void weigh_draws(visit *at, int32_t first_draw, double *log_weight) {
  const snm_program *program = at->machine.program;
  const snm_draws *draws = &at->work->problem->draws;
  for (int32_t i = 0; i < program->sums.count; i++)
    if (program->sums.items[i].index <= (int32_t)at->work->order)
      at->work->problem->kernels->clear(at->machine.registers + program->sums.items[i].at);
  select_draws(at, first_draw);
  const bool has_situations = program->sections[SNM_PER_SITUATION].ends[SNM_ORDER_VALUE] > 0;
  for (int32_t rank = 0; rank < (has_situations ? at->size : 1); rank++) {
    select_situation(at, rank);
    run(at, SNM_PER_SITUATION, NULL);
    if (rank == 0)
      run(at, SNM_PER_UNIT, NULL);
  }
  memcpy(log_weight, at->machine.registers + program->value, SNM_LANES * sizeof(double));
  const int32_t left = at->work->n_draws - first_draw, used = left < SNM_LANES ? left : SNM_LANES;
  for (int32_t lane = 0; draws->log_weights && lane < used; lane++)
    log_weight[lane] += draws->log_weights[first_draw + lane];
  for (int32_t lane = used; lane < SNM_LANES; lane++)
    log_weight[lane] = -INFINITY;
}

static double largest(const double *x, ptrdiff_t count) {
  double even = -INFINITY, odd = -INFINITY;
  for (ptrdiff_t i = 0; i < count; i += 2) {
    even = x[i] > even ? x[i] : even;
    odd = x[i + 1] > odd ? x[i + 1] : odd;
  }
  return even > odd ? even : odd;
}

static void scale(double *x, size_t count, double factor) {
  for (size_t i = 0; i < count; i++)
    x[i] *= factor;
}

static void add_derivatives(const visit *at, const double *weight) {
  const snm_workspace *work = at->work;
  const snm_matrix_sum sum = snm_sum_into(work, weight, work->unit_half);
  const double *scores = at->machine.registers + at->machine.program->scores;
  run(at, SNM_CHAIN, &sum);
  work->problem->kernels->add_weighted(weight, scores, sum.size, work->unit_scores);
  if (work->order == SNM_ORDER_SECOND)
    work->problem->kernels->add_outer(1, work->dense, scores, &sum);
}

static void simulate_unit(const snm_workspace *work, const snm_lanes *units, int32_t lane,
                          double unit_weight) {
  const double headroom = 60; /* weights up to exp(60) are harmless, and make rescaling rare */
  const snm_problem *problem = work->problem;
  const size_t n = work->order > SNM_ORDER_VALUE ? (size_t)problem->graph.n_parameters : 0;
  const size_t square = work->order == SNM_ORDER_SECOND ? snm_matrix_size(problem) : 0;
  double reference = -INFINITY, total = 0;
  memset(work->unit_scores, 0, n * sizeof(double));
  memset(work->unit_half, 0, square * sizeof(double));
  snm_make_draws(&problem->draws, problem->kernels, units->items[lane], work->n_draws, work->draws);
  for (int32_t c = 0; c < problem->n_classes; c++) {
    visit at = begin_visit(work, work->machines[c][SNM_SITUATION_ROLE], units, lane);
    for (int32_t first = 0; first < work->n_draws; first += SNM_LANES) {
      _Alignas(64) double weight[SNM_LANES];
      weigh_draws(&at, first, weight);
      const double top = largest(weight, SNM_LANES);
      if (total == 0) {
        reference = top;
      } else if (top > reference + headroom) {
        const double factor = exp(reference - top);
        scale(work->unit_scores, n, factor);
        scale(work->unit_half, square, factor);
        total *= factor;
        reference = top;
      }
      total += problem->kernels->exponentiate(weight, reference);
      if (n)
        add_derivatives(&at, weight);
    }
  }
  work->value[lane] = reference + log(problem->draws.log_weights ? total : total / work->n_draws);
  for (size_t k = 0; k < n; k++)
    work->scores[k * SNM_LANES + (size_t)lane] = work->unit_scores[k] / total;
  problem->kernels->add_scaled(unit_weight / total, work->unit_half, square, work->half);
}

snm_unit_tiles snm_simulated_units(snm_workspace *work, const snm_lanes *units,
                                   const double *weight) {
  memset(work->value, 0, SNM_LANES * sizeof(double));
  memset(work->scores, 0, (size_t)work->problem->graph.n_parameters * SNM_LANES * sizeof(double));
  for (int32_t lane = 0; lane < units->count; lane++)
    simulate_unit(work, units, lane, weight[lane]);
  const snm_matrix_sum sum = snm_sum_into(work, weight, work->half);
  if (work->order == SNM_ORDER_SECOND)
    work->problem->kernels->add_outer(-1, work->dense, work->scores, &sum);
  return (snm_unit_tiles){work->value, work->scores};
}

static void find_posterior(const snm_workspace *work, const snm_lanes *units, int32_t lane) {
  const snm_problem *problem = work->problem;
  const ptrdiff_t stride = snm_draws_stride(&problem->draws), count = stride * problem->n_classes;
  for (int32_t c = 0; c < problem->n_classes; c++) {
    visit at = begin_visit(work, work->machines[c][SNM_SITUATION_ROLE], units, lane);
    for (int32_t first = 0; first < work->n_draws; first += SNM_LANES)
      weigh_draws(&at, first, work->posterior + c * stride + first);
  }
  const double top = largest(work->posterior, count);
  double total = 0;
  for (ptrdiff_t first = 0; first < count; first += SNM_LANES)
    total += problem->kernels->exponentiate(work->posterior + first, top);
  scale(work->posterior, (size_t)count, 1 / total);
}

static void add_means(visit *at, const double *posterior, double *means) {
  const snm_problem *problem = at->work->problem;
  const double *outputs = at->machine.registers + at->machine.program->value;
  for (int32_t rank = 0; rank < at->size; rank++) {
    double *row = means + snm_group_member(problem->data.situations, at->unit, rank);
    select_situation(at, rank);
    run(at, SNM_PER_SITUATION, NULL);
    for (ptrdiff_t o = 0; o < problem->n_outputs; o++)
      problem->kernels->add_weighted(posterior, outputs + o * SNM_LANES, 1,
                                     row + o * problem->data.n_situations);
  }
}

void snm_simulated_means(snm_workspace *work, const snm_lanes *units, double *means) {
  const snm_problem *problem = work->problem;
  const ptrdiff_t stride = snm_draws_stride(&problem->draws);
  for (int32_t lane = 0; lane < units->count; lane++) {
    snm_make_draws(&problem->draws, problem->kernels, units->items[lane], work->n_draws,
                   work->draws);
    find_posterior(work, units, lane);
    for (int32_t c = 0; c < problem->n_classes; c++) {
      visit at = begin_visit(work, work->machines[c][SNM_OUTPUT_ROLE], units, lane);
      for (int32_t first = 0; first < work->n_draws; first += SNM_LANES) {
        select_draws(&at, first);
        add_means(&at, work->posterior + c * stride + first, means);
      }
    }
  }
}
