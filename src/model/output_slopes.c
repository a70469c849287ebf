/* The gradients of weighted sums of a forecast. A population's mean is the sum, over classes and
 * draws, of share * output, and the shares add up to 1 whatever the parameters are. So its gradient
 * is the same sum of share * (grad(output) + output * grad(log share)). */
#include "model/mixture.h"

/* Where a cell's gradient is added; NULL if nowhere. */
static double *destination(const snm_problem *problem, int32_t situation, int32_t output,
                           double *slopes) {
  const snm_output_sums *sums = problem->output_sums;
  ptrdiff_t at = (ptrdiff_t)output * problem->data.n_situations + situation;
  if (sums->n_groups)
    at = sums->group ? sums->group[at] - 1 : output;
  return at < 0 ? NULL : slopes + at * (problem->n_parameters + 1);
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

/* Adds the lanes of a term, each times its weight, to one gradient. In small sets an alternative is
 * absent from most lanes, and the few others are quicker one by one. */
static void add_across_lanes(const snm_kernels *kernels, const double *registers,
                             const snm_output_term *term, const double *weight, double *gradient) {
  enum { FEW_LANES = 4 };
  _Alignas(64) double factor[SNM_LANES];
  int32_t n_used = 0;
  for (int32_t lane = 0; lane < SNM_LANES; lane++) {
    factor[lane] = term->factor.constant * registers[term->factor.tile + lane] * weight[lane];
    n_used += factor[lane] != 0;
  }
  if (n_used <= FEW_LANES) {
    for (int32_t lane = 0; n_used && lane < SNM_LANES; lane++)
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

void snm_add_situation_slopes(const snm_problem *problem, snm_machine machine,
                              const snm_lanes *situations, const double *share, double *slopes) {
  const snm_output_sums *sums = problem->output_sums;
  const snm_output_terms terms = machine.program->output_terms;
  double weight[SNM_LANES] = {0};
  for (int32_t lane = 0; lane < situations->count; lane++)
    weight[lane] = share[lane] * sums->weights[situations->items[lane]];
  const bool is_by_output = sums->n_groups && !sums->group;
  const int32_t n_destinations = is_by_output ? 1 : situations->count;
  double *gradients[SNM_LANES] = {NULL};
  for (int32_t t = 0, output = SNM_NONE; t < terms.count; t++) {
    const snm_output_term *term = terms.items + t;
    if (term->factor.index != output) {
      output = term->factor.index;
      for (int32_t lane = 0; lane < n_destinations; lane++)
        gradients[lane] = destination(problem, situations->items[lane], output, slopes);
    }
    for (int32_t lane = 0; lane < n_destinations; lane++) {
      if (!gradients[lane])
        continue;
      if (is_by_output)
        add_across_lanes(problem->kernels, machine.registers, term, weight, gradients[lane]);
      else
        add_one_lane(machine.registers + lane, term, weight[lane], gradients[lane]);
    }
  }
}

void snm_add_draw_slopes(const snm_problem *problem, snm_machine machine, int32_t situation,
                         const double *share, double *slopes) {
  const snm_output_terms terms = machine.program->output_terms;
  double weight[SNM_LANES];
  for (int32_t lane = 0; lane < SNM_LANES; lane++)
    weight[lane] = share[lane] * problem->output_sums->weights[situation];
  for (int32_t t = 0; t < terms.count; t++) {
    double *gradient = destination(problem, situation, terms.items[t].factor.index, slopes);
    if (gradient)
      add_across_lanes(problem->kernels, machine.registers, terms.items + t, weight, gradient);
  }
}
