#include "model/visit.h"

#include <math.h>
#include <string.h>

void snm_run_section(const snm_visit *at, snm_section_name name, const snm_matrix_sum *sum) {
  const snm_steps steps = snm_steps_for(at->machine.program->sections + name, at->work->order);
  if (steps.count > 0)
    at->work->problem->kernels->run(steps, at->machine.registers, sum);
}

static void select_points(const snm_visit *at, const double *points, ptrdiff_t stride) {
  const snm_inputs draws = at->machine.program->draws;
  for (int32_t d = 0; d < draws.count; d++)
    memcpy(at->machine.registers + draws.items[d].at, points + draws.items[d].index * stride,
           SNM_LANES * sizeof(double));
  snm_run_section(at, SNM_SETUP, NULL);
}

static void load_situations(const snm_visit *at, const snm_lanes *situations) {
  const snm_problem *problem = at->work->problem;
  const snm_program *program = at->machine.program;
  snm_run_on_situations(&problem->data, problem->kernels, &program->columns, situations,
                        snm_steps_for(program->sections + SNM_DATA, at->work->order),
                        at->machine.registers, NULL, at->work->rows);
}

static void select_lane(const snm_visit *at, int32_t lane) {
  const snm_inputs scalars = at->machine.program->situation_scalars;
  double *registers = at->machine.registers;
  for (int32_t i = 0; i < scalars.count; i++)
    registers[scalars.items[i].at] = registers[scalars.items[i].index + lane];
}

static void select_situation(snm_visit *at, int32_t rank) {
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

snm_visit snm_begin_visit(const snm_workspace *work, snm_machine machine, const snm_lanes *units,
                          int32_t lane) {
  const snm_groups situations = work->problem->data.situations;
  const int32_t unit = units->items[lane], n_own = work->problem->draws.placement.n_own;
  const snm_visit at = {.work = work,
                        .machine = machine,
                        .unit = unit,
                        .size = snm_group_size(situations, unit),
                        .loaded = SNM_NONE,
                        .n_draws = work->n_draws};
  const snm_inputs parameters = machine.program->parameters;
  for (int32_t k = 0; n_own && k < parameters.count; k++)
    if (parameters.items[k].index < n_own)
      machine.registers[parameters.items[k].at] = work->cell.own[parameters.items[k].index];
  snm_shift_draws(work->problem, machine, unit, 0, SNM_NONE);
  if (!situations.start) {
    if (lane == 0)
      load_situations(&at, units);
    select_lane(&at, lane);
    snm_run_section(&at, SNM_BEFORE_DRAWS, NULL);
  }
  return at;
}

snm_visit snm_visit_cell(const snm_workspace *work, int32_t class, snm_role role,
                         const snm_lanes *units, int32_t lane) {
  const snm_problem *problem = work->problem;
  const snm_placement *placement = &problem->draws.placement;
  const snm_cell_work *room = &work->cell;
  const ptrdiff_t n = problem->n_parameters, d = problem->draws.n_dimensions;
  const size_t index = (size_t)units->items[lane] * (size_t)problem->n_classes + (size_t) class;
  const float *cell = placement->cells + index * snm_cell_length(&problem->draws, (int32_t)n);
  const float *flow = snm_read_proposal(room->proposal, cell);
  snm_key_proposal(room->proposal, units->items[lane], (uint64_t) class);
  for (ptrdiff_t j = 0; j < placement->n_own; j++) {
    double value = j < d ? room->proposal->centre[j] : 0;
    for (ptrdiff_t k = 0; k < n; k++) {
      room->flow[j * room->stride + k] = flow[j * n + k];
      value += flow[j * n + k] * (work->x[k] - placement->anchor[k]);
    }
    room->own[j] = value;
  }
  snm_visit at = snm_begin_visit(work, work->machines[class][role], units, lane);
  at.n_draws = placement->counts[index] * SNM_LANES;
  at.proposal = room->proposal;
  return at;
}

/* The scalars that depend on the parameters alone must be in place. */
static void run_unrolled(snm_visit *at) {
  const snm_kernels *kernels = at->work->problem->kernels;
  const snm_machine machine = at->machine;
  snm_unrolled *unrolled = at->work->unrolled;
  if (at->form == SNM_TO_UNROLL) {
    for (int32_t rank = 0; rank < at->size; rank++) {
      select_situation(at, rank);
      snm_unroll_situation(unrolled, machine.program, kernels, at->work->order, rank, at->size,
                           machine.registers);
    }
    select_situation(at, 0); /* which the unit's root reads */
    at->form = SNM_UNROLLED;
  }
  kernels->run((snm_steps){unrolled->instructions, unrolled->count, at->work->order},
               machine.registers, NULL);
  snm_run_section(at, SNM_PER_UNIT, NULL);
}

const double *snm_evaluate_points(snm_visit *at, const double *points, ptrdiff_t stride) {
  const snm_program *program = at->machine.program;
  for (int32_t i = 0; i < program->sums.count; i++)
    if (program->sums.items[i].index <= (int32_t)at->work->order)
      at->work->problem->kernels->clear(at->machine.registers + program->sums.items[i].at);
  select_points(at, points, stride);
  if (at->form != SNM_ROLLED) {
    run_unrolled(at);
    return at->machine.registers + program->value;
  }
  const bool has_situations = program->sections[SNM_PER_SITUATION].ends[SNM_ORDER_VALUE] > 0;
  for (int32_t rank = 0; rank < (has_situations ? at->size : 1); rank++) {
    select_situation(at, rank);
    snm_run_section(at, SNM_PER_SITUATION, NULL);
    if (at->after_situation)
      at->after_situation(at->context, rank);
    if (rank == 0)
      snm_run_section(at, SNM_PER_UNIT, NULL);
  }
  return at->machine.registers + program->value;
}

/* A draw of likelihood 0 has no weight, but its derivatives would spoil the sums. So has one at
 * which the model is not defined, if plain draws would hardly ever reach it. Each is replaced by
 * the centre. Returns whether there was any. */
static bool replace_void_draws(const snm_visit *at, const double *value, double *log_weight) {
  const double far = 4.5;
  const int32_t n_dimensions = at->work->problem->draws.n_dimensions;
  bool found = false;
  for (int32_t lane = 0; lane < SNM_LANES; lane++) {
    if (isfinite(value[lane]))
      continue;
    bool is_void = value[lane] < 0;
    for (ptrdiff_t d = 0; d < n_dimensions; d++)
      is_void |= fabs(at->work->cell.own[d] + at->work->draws[d * SNM_LANES + lane]) > far;
    for (ptrdiff_t d = 0; is_void && d < n_dimensions; d++)
      at->work->draws[d * SNM_LANES + lane] = 0;
    log_weight[lane] = is_void ? -INFINITY : log_weight[lane];
    found |= is_void;
  }
  return found;
}

void snm_weigh_draws(snm_visit *at, int32_t first_draw, double *log_weight) {
  const snm_workspace *work = at->work;
  const snm_draws *draws = &work->problem->draws;
  if (at->proposal) {
    snm_propose(at->proposal, first_draw, work->draws, log_weight);
    const double *value = snm_evaluate_points(at, work->draws, SNM_LANES);
    if (replace_void_draws(at, value, log_weight))
      snm_evaluate_points(at, work->draws, SNM_LANES);
    work->problem->kernels->add_scaled(1, value, SNM_LANES, log_weight);
    return;
  }
  if (!work->problem->data.situations.start) /* in a product, shared errors would not cancel */
    snm_shift_draws(work->problem, at->machine, at->unit, 0, first_draw);
  memcpy(log_weight, snm_evaluate_points(at, work->draws + first_draw, snm_draws_stride(draws)),
         SNM_LANES * sizeof(double));
  const int32_t left = at->n_draws - first_draw, used = left < SNM_LANES ? left : SNM_LANES;
  for (int32_t lane = 0; draws->log_weights && lane < used; lane++)
    log_weight[lane] += draws->log_weights[first_draw + lane];
  for (int32_t lane = used; lane < SNM_LANES; lane++)
    log_weight[lane] = -INFINITY;
}

double snm_largest(const double *x, ptrdiff_t count) {
  double even = -INFINITY, odd = -INFINITY;
  for (ptrdiff_t i = 0; i < count; i += 2) {
    even = x[i] > even ? x[i] : even;
    odd = x[i + 1] > odd ? x[i + 1] : odd;
  }
  return even > odd ? even : odd;
}

void snm_scale(double *x, size_t count, double factor) {
  for (size_t i = 0; i < count; i++)
    x[i] *= factor;
}

static size_t bundled_size(const snm_visit *at) {
  const int32_t n_bundles = at->machine.program->bundles.count;
  return at->work->order == SNM_ORDER_SECOND ? snm_matrix_size(at->work->problem, n_bundles) : 0;
}

void snm_add_derivatives(const snm_visit *at, const double *weight, bool with_outer) {
  const snm_workspace *work = at->work;
  const snm_matrix_sum sum = {weight, work->unit_half, work->problem->graph.n_parameters,
                              work->elements};
  const snm_matrix_sum bundled = {weight, at->machine.bundled_half,
                                  at->machine.program->bundles.count, work->elements};
  const bool is_bundled = bundled_size(at) > 0;
  const double *scores = at->machine.registers + at->machine.program->scores;
  snm_run_section(at, SNM_CHAIN, is_bundled ? &bundled : &sum);
  work->problem->kernels->add_weighted(weight, scores, sum.size, work->unit_scores);
  if (with_outer && !is_bundled)
    work->problem->kernels->add_outer(1, work->dense, scores, &sum);
}

/* Adds factor * left right' to the unit's half. */
static void add_bundles(const snm_visit *at, double factor, snm_bundle left, snm_bundle right) {
  const snm_problem *problem = at->work->problem;
  const size_t n = (size_t)problem->graph.n_parameters;
  const size_t cell = snm_cell_size(problem->kernels, (int32_t)n);
  const double *registers = at->machine.registers;
  for (const snm_element *k = left.slopes; k < left.slopes + left.count; k++) {
    const double scaled = factor * k->constant * registers[k->tile];
    double *row = at->work->unit_half + (size_t)k->index * n * cell;
    for (const snm_element *l = right.slopes; scaled != 0 && l < right.slopes + right.count; l++)
      row[(size_t)l->index * cell] += scaled * l->constant * registers[l->tile];
  }
}

/* Moves the sum S in the bundles to the unit's, as J' S J. */
static void unbundle(const snm_visit *at) {
  const snm_bundles bundles = at->machine.program->bundles;
  const size_t size = (size_t)bundles.count;
  const size_t cell = snm_cell_size(at->work->problem->kernels, bundles.count);
  for (size_t a = 0; a < size; a++)
    for (size_t b = 0; b <= a; b++)
      add_bundles(at,
                  (a == b ? 0.5 : 1) * snm_half_element(at->machine.bundled_half, size, cell, a, b),
                  bundles.items[a], bundles.items[b]);
  memset(at->machine.bundled_half, 0, bundled_size(at) * sizeof(double));
}

static size_t n_scores(const snm_workspace *work) {
  return work->order > SNM_ORDER_VALUE ? (size_t)work->problem->graph.n_parameters : 0;
}

static size_t half_size(const snm_workspace *work) {
  const snm_problem *problem = work->problem;
  return work->order == SNM_ORDER_SECOND ? snm_matrix_size(problem, problem->graph.n_parameters)
                                         : 0;
}

snm_integral snm_begin_integral(const snm_workspace *work) {
  memset(work->unit_scores, 0, n_scores(work) * sizeof(double));
  memset(work->unit_half, 0, half_size(work) * sizeof(double));
  return (snm_integral){-INFINITY, 0};
}

/* The reference follows the largest weight, so one sweep suffices and nothing underflows. */
void snm_integrate(snm_visit *at, snm_integral *integral) {
  const double headroom = 60; /* weights up to exp(60) are harmless, and make rescaling rare */
  enum { FEW_TILES = 3 };     /* unrolling takes about as long as it saves on so many */
  const snm_workspace *work = at->work;
  if (at->n_draws > FEW_TILES * SNM_LANES && at->size <= at->machine.program->unrolling.longest)
    at->form = SNM_TO_UNROLL;
  for (int32_t first = 0; first < at->n_draws; first += SNM_LANES) {
    _Alignas(64) double weight[SNM_LANES];
    snm_weigh_draws(at, first, weight);
    const double top = snm_largest(weight, SNM_LANES);
    if (integral->total == 0) {
      integral->reference = top;
    } else if (top > integral->reference + headroom) {
      const double factor = exp(integral->reference - top);
      snm_scale(work->unit_scores, n_scores(work), factor);
      snm_scale(work->unit_half, half_size(work), factor);
      snm_scale(at->machine.bundled_half, bundled_size(at), factor);
      *integral = (snm_integral){top, integral->total * factor};
    }
    integral->total += work->problem->kernels->exponentiate(weight, integral->reference);
    if (n_scores(work))
      snm_add_derivatives(at, weight, work->order == SNM_ORDER_SECOND);
  }
  if (bundled_size(at))
    unbundle(at);
}

void snm_add_tile_means(snm_visit *at, const double *points, ptrdiff_t stride, int32_t first_draw,
                        const double *weight, double *means) {
  const snm_problem *problem = at->work->problem;
  select_points(at, points, stride);
  for (int32_t rank = 0; rank < at->size; rank++) {
    const int32_t situation = snm_group_member(problem->data.situations, at->unit, rank);
    select_situation(at, rank);
    snm_shift_draws(problem, at->machine, at->unit, situation, first_draw);
    snm_run_section(at, SNM_PER_SITUATION, NULL);
    snm_add_draw_outputs(problem, at->machine, situation, weight, means);
  }
}

void snm_add_means(snm_visit *at, const double *posterior, double *means) {
  const snm_workspace *work = at->work;
  for (int32_t first = 0; first < at->n_draws; first += SNM_LANES) {
    if (at->proposal) {
      _Alignas(64) double log_weight[SNM_LANES];
      snm_propose(at->proposal, first, work->draws, log_weight);
      snm_add_tile_means(at, work->draws, SNM_LANES, first, posterior + first, means);
    } else {
      snm_add_tile_means(at, work->draws + first, snm_draws_stride(&work->problem->draws), first,
                         posterior + first, means);
    }
  }
}
