/* Adds one tile's outputs to a forecast: their values, or the gradients of their weighted sums. A
 * population's mean is the sum, over classes and draws, of share * output, and the shares add up to
 * 1 whatever the parameters are. So its gradient is the same sum of
 * share * (grad(output) + output * grad(log share)). */
#include "model/mixture.h"

/* The outputs that are in the registers, and where they go. */
typedef struct {
  _Alignas(64) double weight[SNM_LANES];
  const snm_problem *problem;
  snm_machine machine;
  const snm_lanes *situations; /* the same in every lane, where lanes are draws */
  bool is_one_situation;
  bool is_one_sum;     /* whether the lanes of one column all go to one place */
  const double *slots; /* of a step on the axis; NULL for the outputs that are not along it */
  double *result;
} tile_of_outputs;

static bool is_due(const tile_of_outputs *tile, int32_t output) {
  const int32_t *first = tile->machine.program->axis.first_column + output;
  return (first[1] - first[0] > 1) == (tile->slots != NULL);
}

/* The column of one lane's output; negative if it is absent. */
static inline ptrdiff_t column_of(const tile_of_outputs *tile, int32_t output, int32_t lane) {
  const double slot = tile->slots ? tile->slots[lane] : 0;
  if (!(slot >= 0 && slot < tile->problem->data.n_slots))
    return -1;
  return tile->machine.program->axis.first_column[output] + (ptrdiff_t)slot;
}

/* Its position among the situations by columns; negative likewise. */
static inline ptrdiff_t cell_of(const tile_of_outputs *tile, int32_t output, int32_t lane) {
  const ptrdiff_t column = column_of(tile, output, lane);
  return column < 0 ? -1
                    : column * tile->problem->data.n_situations + tile->situations->items[lane];
}

static void add_values(const tile_of_outputs *tile) {
  const snm_program *program = tile->machine.program;
  const snm_lanes *situations = tile->situations;
  const double *values = tile->machine.registers + program->value;
  const bool is_one_column = !tile->slots || program->axis.is_slot_shared;
  for (int32_t o = 0; o < tile->problem->n_outputs; o++, values += SNM_LANES) {
    if (!is_due(tile, o))
      continue;
    if (tile->is_one_situation || is_one_column) {
      const ptrdiff_t first = cell_of(tile, o, 0);
      if (first < 0)
        continue;
      double *column = tile->result + first - situations->items[0];
      if (tile->is_one_situation)
        tile->problem->kernels->add_weighted(tile->weight, values, 1, tile->result + first);
      else
        for (int32_t lane = 0; lane < situations->count; lane++)
          column[situations->items[lane]] += tile->weight[lane] * values[lane];
      continue;
    }
    for (int32_t lane = 0; lane < situations->count; lane++) {
      const ptrdiff_t cell = cell_of(tile, o, lane);
      if (cell >= 0)
        tile->result[cell] += tile->weight[lane] * values[lane];
    }
  }
}

/* Where a lane's gradient is added; NULL if nowhere. */
static inline double *destination(const tile_of_outputs *tile, int32_t output, int32_t lane) {
  const snm_problem *problem = tile->problem;
  const snm_output_sums *sums = problem->output_sums;
  const bool is_by_column = sums->n_groups && !sums->group;
  ptrdiff_t at = is_by_column ? column_of(tile, output, lane) : cell_of(tile, output, lane);
  if (at >= 0 && sums->n_groups && sums->group)
    at = sums->group[at] - 1;
  if (at >= 0 && sums->segment)
    at += (ptrdiff_t)sums->n_groups * (sums->segment[tile->situations->items[lane]] - 1);
  return at < 0 ? NULL : tile->result + at * (problem->n_parameters + 1);
}

static void add_one_lane(const double *lane, const snm_output_term *term, double weight,
                         double *gradient) {
  const double factor = term->factor.constant * lane[term->factor.tile] * weight;
  if (factor == 0)
    return;
  for (int32_t k = 0; k < term->count; k++) {
    const snm_element element = term->gradient[k];
    gradient[element.index] += factor * element.constant * lane[element.tile];
  }
}

/* In small sets an alternative is absent from most lanes, and the others are quicker one by one. */
static bool has_few_lanes(const double *factor) {
  enum { FEW_LANES = 4 };
  int32_t n_used = 0;
  for (int32_t lane = 0; lane < SNM_LANES && n_used <= FEW_LANES; lane++)
    n_used += factor[lane] != 0;
  return n_used <= FEW_LANES;
}

/* Adds the lanes of a term, each times its weight, to one gradient. */
static void add_across_lanes(const snm_kernels *kernels, const double *registers,
                             const snm_output_term *term, const double *weight, double *gradient) {
  _Alignas(64) double factor[SNM_LANES];
  kernels->clear(factor);
  kernels->add_products(term->factor.constant, weight, registers + term->factor.tile, 1, factor);
  if (has_few_lanes(factor)) {
    for (int32_t lane = 0; lane < SNM_LANES; lane++)
      add_one_lane(registers + lane, term, weight[lane], gradient);
    return;
  }
  for (int32_t k = 0; k < term->count; k++) {
    const snm_element element = term->gradient[k];
    double sum = 0;
    kernels->add_weighted(factor, registers + element.tile, 1, &sum);
    gradient[element.index] += element.constant * sum;
  }
}

/* Where lanes go to different gradients, an output's terms are first summed in a tile for each
 * parameter, so that each lane is written once a parameter. That many tiles take 4 kB. */
enum { MOST_PENDING = 16 };
typedef struct {
  _Alignas(64) double tiles[MOST_PENDING][SNM_LANES];
  int32_t parameters[MOST_PENDING], count;
} pending_slopes;

static void write_pending(const tile_of_outputs *tile, int32_t output, pending_slopes *pending) {
  for (int32_t lane = 0; pending->count && lane < tile->situations->count; lane++) {
    double *gradient = destination(tile, output, lane);
    for (int32_t k = 0; gradient && k < pending->count; k++)
      gradient[pending->parameters[k]] += pending->tiles[k][lane];
  }
  pending->count = 0;
}

static void add_pending(const tile_of_outputs *tile, const snm_output_term *term,
                        pending_slopes *pending) {
  const snm_kernels *kernels = tile->problem->kernels;
  const double *registers = tile->machine.registers;
  _Alignas(64) double factor[SNM_LANES];
  kernels->clear(factor);
  kernels->add_products(term->factor.constant, tile->weight, registers + term->factor.tile, 1,
                        factor);
  if (has_few_lanes(factor)) {
    for (int32_t lane = 0; lane < tile->situations->count; lane++) {
      double *gradient = factor[lane] != 0 ? destination(tile, term->factor.index, lane) : NULL;
      if (gradient)
        add_one_lane(registers + lane, term, tile->weight[lane], gradient);
    }
    return;
  }
  for (int32_t e = 0; e < term->count; e++) {
    const snm_element element = term->gradient[e];
    int32_t k = 0;
    while (k < pending->count && pending->parameters[k] != element.index)
      k++;
    if (k == MOST_PENDING) {
      write_pending(tile, term->factor.index, pending);
      k = 0;
    }
    if (k == pending->count) {
      pending->parameters[pending->count++] = element.index;
      kernels->clear(pending->tiles[k]);
    }
    kernels->add_products(element.constant, factor, registers + element.tile, 1, pending->tiles[k]);
  }
}

static void add_slopes(const tile_of_outputs *tile) {
  const snm_program *program = tile->machine.program;
  const bool is_shared = tile->is_one_situation ||
                         (tile->is_one_sum && (!tile->slots || program->axis.is_slot_shared));
  const snm_output_term *terms = program->output_terms.items;
  pending_slopes pending;
  pending.count = 0;
  for (int32_t first = 0, end = 0; first < program->output_terms.count; first = end) {
    const int32_t output = terms[first].factor.index;
    while (end < program->output_terms.count && terms[end].factor.index == output)
      end++;
    if (!is_due(tile, output))
      continue;
    if (is_shared) {
      double *gradient = destination(tile, output, 0);
      for (int32_t t = first; gradient && t < end; t++)
        add_across_lanes(tile->problem->kernels, tile->machine.registers, terms + t, tile->weight,
                         gradient);
    } else {
      for (int32_t t = first; t < end; t++)
        add_pending(tile, terms + t, &pending);
      write_pending(tile, output, &pending);
    }
  }
}

static void add_due(const tile_of_outputs *tile) {
  if (tile->problem->output_sums)
    add_slopes(tile);
  else
    add_values(tile);
}

// NOLINTNEXTLINE(misc-no-recursion): a loop holds at most one more
static void walk_axis(const tile_of_outputs *tile, int32_t depth) {
  const snm_program *program = tile->machine.program;
  const snm_axis_loop *loop = program->axis.loops + depth;
  const snm_steps body = snm_steps_for(program->sections + SNM_AXIS + depth, SNM_ORDER_FIRST);
  double *registers = tile->machine.registers;
  const int32_t n_steps = snm_count_steps(loop, registers);
  for (int32_t step = 0; step < n_steps; step++) {
    registers[loop->step] = step;
    tile->problem->kernels->run(body, registers, NULL);
    if (depth + 1 < program->axis.n_loops)
      walk_axis(tile, depth + 1);
    else
      add_due(tile);
  }
}

static void add_outputs(tile_of_outputs *tile, const double *share) {
  const snm_output_sums *sums = tile->problem->output_sums;
  const int32_t *situations = tile->situations->items;
  tile->is_one_sum = sums && sums->n_groups && !sums->group;
  for (int32_t lane = 0; lane < SNM_LANES; lane++) {
    tile->weight[lane] = share[lane] * (sums ? sums->weights[situations[lane]] : 1);
    if (sums && sums->segment)
      tile->is_one_sum &= sums->segment[situations[lane]] == sums->segment[situations[0]];
  }
  add_due(tile);
  if (tile->machine.program->axis.n_loops) {
    tile->slots = tile->machine.registers + tile->machine.program->axis.slot;
    walk_axis(tile, 0);
  }
}

// NOLINTBEGIN(readability-non-const-parameter)
void snm_add_situation_outputs(const snm_problem *problem, snm_machine machine,
                               const snm_lanes *situations, const double *share, double *result) {
  tile_of_outputs tile = {
      .problem = problem, .machine = machine, .situations = situations, .result = result};
  add_outputs(&tile, share);
}

void snm_add_draw_outputs(const snm_problem *problem, snm_machine machine, int32_t situation,
                          const double *share, double *result) {
  snm_lanes lanes = {.items = {situation}, .count = 1};
  snm_close_lanes(&lanes);
  tile_of_outputs tile = {.problem = problem,
                          .machine = machine,
                          .situations = &lanes,
                          .is_one_situation = true,
                          .result = result};
  add_outputs(&tile, share);
}
// NOLINTEND(readability-non-const-parameter)
