/* Adds one tile's outputs to a forecast: their values, or the gradients of their weighted sums. A
 * population's mean is the sum, over classes and draws, of share * output, and the shares add up to
 * 1 whatever the parameters are. So its gradient is the same sum of
 * share * (grad(output) + output * grad(log share)). */
#include "model/mixture.h"

/* The outputs that are in the registers, and where they go. */
typedef struct {
  const snm_problem *problem;
  snm_machine machine;
  const snm_lanes *situations; /* the same in every lane, where lanes are draws */
  bool is_one_situation;
  bool is_one_sum;     /* whether the lanes of one column all go to one place */
  const double *slots; /* of a step on the axis; NULL for the outputs that are not along it */
  _Alignas(64) double weight[SNM_LANES];
  double *result;
} tile_of_outputs;

static bool is_due(const tile_of_outputs *tile, int32_t output) {
  const int32_t *first = tile->machine.program->axis.first_column + output;
  return (first[1] - first[0] > 1) == (tile->slots != NULL);
}

/* The position of one lane's output among the situations by columns; negative if it is absent. */
static ptrdiff_t cell_of(const tile_of_outputs *tile, int32_t output, int32_t lane) {
  const snm_data *data = &tile->problem->data;
  const double slot = tile->slots ? tile->slots[lane] : 0;
  if (!(slot >= 0 && slot < data->n_slots))
    return -1;
  const ptrdiff_t column = tile->machine.program->axis.first_column[output] + (ptrdiff_t)slot;
  return column * data->n_situations + tile->situations->items[lane];
}

static void add_values(const tile_of_outputs *tile) {
  const double *values = tile->machine.registers + tile->machine.program->value;
  for (int32_t o = 0; o < tile->problem->n_outputs; o++, values += SNM_LANES) {
    for (int32_t lane = 0; is_due(tile, o) && lane < tile->situations->count; lane++) {
      const ptrdiff_t cell = cell_of(tile, o, lane);
      if (cell >= 0 && tile->is_one_situation)
        tile->problem->kernels->add_weighted(tile->weight, values, 1, tile->result + cell);
      else if (cell >= 0)
        tile->result[cell] += tile->weight[lane] * values[lane];
    }
  }
}

/* Where a lane's gradient is added; NULL if nowhere. */
static double *destination(const tile_of_outputs *tile, int32_t output, int32_t lane) {
  const snm_problem *problem = tile->problem;
  const snm_output_sums *sums = problem->output_sums;
  ptrdiff_t at = cell_of(tile, output, lane);
  if (at >= 0 && sums->n_groups)
    at = sums->group ? sums->group[at] - 1 : at / problem->data.n_situations;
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

static void add_slopes(const tile_of_outputs *tile) {
  const snm_program *program = tile->machine.program;
  const double *registers = tile->machine.registers;
  const bool is_shared = tile->is_one_situation ||
                         (tile->is_one_sum && (!tile->slots || program->axis.is_slot_shared));
  const int32_t n_destinations = is_shared ? 1 : tile->situations->count;
  double *gradients[SNM_LANES] = {NULL};
  for (int32_t t = 0, output = SNM_NONE; t < program->output_terms.count; t++) {
    const snm_output_term *term = program->output_terms.items + t;
    if (!is_due(tile, term->factor.index))
      continue;
    if (term->factor.index != output) {
      output = term->factor.index;
      for (int32_t lane = 0; lane < n_destinations; lane++)
        gradients[lane] = destination(tile, output, lane);
    }
    for (int32_t lane = 0; lane < n_destinations; lane++) {
      if (gradients[lane] && is_shared)
        add_across_lanes(tile->problem->kernels, registers, term, tile->weight, gradients[lane]);
      else if (gradients[lane])
        add_one_lane(registers + lane, term, tile->weight[lane], gradients[lane]);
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
  tile_of_outputs tile = {problem, machine, situations, .result = result};
  add_outputs(&tile, share);
}

void snm_add_draw_outputs(const snm_problem *problem, snm_machine machine, int32_t situation,
                          const double *share, double *result) {
  snm_lanes lanes = {.items = {situation}, .count = 1};
  snm_close_lanes(&lanes);
  tile_of_outputs tile = {problem, machine, &lanes, true, .result = result};
  add_outputs(&tile, share);
}
// NOLINTEND(readability-non-const-parameter)
