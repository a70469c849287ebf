/* Units whose likelihood needs no draws. Lanes are situations. With several classes, posterior
 * weights p and class scores s, a unit has g = sum p s and H = sum p (H_c + s s') - g g'. */
#include "model/mixture.h"

#include <math.h>
#include <string.h>

/* Walks through the situations of a tile of units, a tile at a time. */
typedef struct {
  const snm_lanes *units;
  bool first_only;
  int32_t lane, rank;
  snm_lanes situations;
  int32_t owner[SNM_LANES]; /* the lane of each situation's unit */
  int32_t unit[SNM_LANES];  /* and its number */
} walk;

static bool next_tile(walk *walker, snm_groups groups) {
  snm_lanes *tile = &walker->situations;
  for (tile->count = 0; tile->count < SNM_LANES && walker->lane < walker->units->count;) {
    const int32_t unit = walker->units->items[walker->lane];
    walker->owner[tile->count] = walker->lane;
    walker->unit[tile->count] = unit;
    tile->items[tile->count++] = snm_group_member(groups, unit, walker->rank++);
    if (walker->first_only || walker->rank == snm_group_size(groups, unit)) {
      walker->lane++;
      walker->rank = 0;
    }
  }
  if (tile->count)
    snm_close_lanes(tile);
  return tile->count > 0;
}

static void run_tile(const snm_workspace *work, snm_machine machine, const snm_lanes *situations,
                     const int32_t *units, snm_order order, const double *weight) {
  const snm_problem *problem = work->problem;
  snm_shift_situations(problem, machine, situations, units);
  const snm_matrix_sum sum = snm_sum_into(work, weight, work->half);
  snm_run_on_situations(&problem->data, problem->kernels, &machine.program->columns, situations,
                        snm_steps_for(machine.program->sections + SNM_PER_SITUATION, order),
                        machine.registers, &sum, work->rows);
}

static void add_by_owner(const walk *walker, const double *tile, double *totals) {
  for (int32_t lane = 0; lane < walker->situations.count; lane++)
    totals[walker->owner[lane]] += tile[lane];
}

static void sum_class(const snm_workspace *work, int32_t class, const snm_lanes *units,
                      snm_order order, const double *weight, double *value, double *scores) {
  const int32_t n_scores = order > SNM_ORDER_VALUE ? work->problem->n_parameters : 0;
  memset(value, 0, SNM_LANES * sizeof(double));
  memset(scores, 0, (size_t)n_scores * SNM_LANES * sizeof(double));
  for (int32_t role = SNM_SITUATION_ROLE; role <= SNM_UNIT_ROLE; role++) {
    const snm_machine machine = work->machines[class][role];
    walk walker = {.units = units, .first_only = role == SNM_UNIT_ROLE};
    while (machine.program && next_tile(&walker, work->problem->data.situations)) {
      _Alignas(64) double situation_weight[SNM_LANES] = {0};
      for (int32_t lane = 0; order == SNM_ORDER_SECOND && lane < walker.situations.count; lane++)
        situation_weight[lane] = weight[walker.owner[lane]];
      run_tile(work, machine, &walker.situations, walker.unit, order, situation_weight);
      add_by_owner(&walker, machine.registers + machine.program->value, value);
      const snm_inputs scored = machine.program->scored;
      for (int32_t k = 0; n_scores && k < scored.count; k++)
        add_by_owner(&walker, machine.registers + scored.items[k].at,
                     scores + (ptrdiff_t)scored.items[k].index * SNM_LANES);
    }
  }
}

/* Leaves the units' log-likelihoods in work->value. */
static void find_posterior(const snm_workspace *work, const snm_lanes *units) {
  const int32_t n_classes = work->problem->n_classes;
  double(*posterior)[SNM_LANES] = (double(*)[SNM_LANES])work->posterior;
  for (int32_t c = 0; c < n_classes; c++)
    sum_class(work, c, units, SNM_ORDER_VALUE, NULL, posterior[c], work->class_scores);
  for (int32_t lane = 0; lane < SNM_LANES; lane++) {
    double top = -INFINITY, total = 0;
    for (int32_t c = 0; c < n_classes; c++)
      top = posterior[c][lane] > top ? posterior[c][lane] : top;
    for (int32_t c = 0; c < n_classes; c++)
      total += posterior[c][lane] = exp(posterior[c][lane] - top);
    for (int32_t c = 0; c < n_classes; c++)
      posterior[c][lane] /= total;
    work->value[lane] = top + log(total);
  }
}

static void mix_derivatives(const snm_workspace *work, const snm_lanes *units,
                            const double *weight) {
  const snm_problem *problem = work->problem;
  const int32_t n = problem->n_parameters;
  _Alignas(64) double class_weight[SNM_LANES], class_value[SNM_LANES];
  const snm_matrix_sum by_class = snm_sum_into(work, class_weight, work->half);
  const snm_matrix_sum by_unit = snm_sum_into(work, weight, work->half);
  memset(work->scores, 0, (size_t)n * SNM_LANES * sizeof(double));
  for (int32_t c = 0; c < problem->n_classes; c++) {
    const double *posterior = work->posterior + (ptrdiff_t)c * SNM_LANES;
    for (int32_t lane = 0; lane < SNM_LANES; lane++)
      class_weight[lane] = weight[lane] * posterior[lane];
    sum_class(work, c, units, work->order, class_weight, class_value, work->class_scores);
    problem->kernels->add_products(1, posterior, work->class_scores, n, work->scores);
    if (work->order == SNM_ORDER_SECOND)
      problem->kernels->add_outer(1, work->dense, work->class_scores, &by_class);
  }
  if (work->order == SNM_ORDER_SECOND)
    problem->kernels->add_outer(-1, work->dense, work->scores, &by_unit);
}

snm_unit_tiles snm_closed_form_units(snm_workspace *work, const snm_lanes *units,
                                     const double *weight) {
  const snm_problem *problem = work->problem;
  const snm_machine only = work->machines[0][SNM_SITUATION_ROLE];
  if (problem->n_classes > 1) {
    find_posterior(work, units);
    if (work->order > SNM_ORDER_VALUE)
      mix_derivatives(work, units, weight);
  } else if (problem->data.situations.start || work->machines[0][SNM_UNIT_ROLE].program ||
             !only.program) {
    sum_class(work, 0, units, work->order, weight, work->value, work->scores);
  } else {
    run_tile(work, only, units, units->items, work->order, weight);
    return (snm_unit_tiles){only.registers + only.program->value,
                            only.registers + only.program->scores};
  }
  return (snm_unit_tiles){work->value, work->scores};
}

void snm_copy_outputs(snm_workspace *work, const snm_lanes *situations, double *outputs) {
  const snm_problem *problem = work->problem;
  const snm_machine machine = work->machines[0][SNM_OUTPUT_ROLE];
  run_tile(work, machine, situations, situations->items, SNM_ORDER_VALUE, NULL);
  for (ptrdiff_t o = 0; o < problem->n_outputs; o++)
    memcpy(outputs + o * problem->data.n_situations + situations->items[0],
           machine.registers + machine.program->value + o * SNM_LANES,
           (size_t)situations->count * sizeof(double));
}

void snm_closed_form_means(snm_workspace *work, const snm_lanes *units, double *means) {
  const snm_problem *problem = work->problem;
  if (problem->n_classes > 1)
    find_posterior(work, units);
  for (int32_t c = 0; c < problem->n_classes; c++) {
    const snm_machine machine = work->machines[c][SNM_OUTPUT_ROLE];
    for (walk walker = {.units = units}; next_tile(&walker, problem->data.situations);) {
      double share[SNM_LANES] = {0};
      for (int32_t lane = 0; lane < walker.situations.count; lane++)
        share[lane] =
            problem->n_classes > 1 ? work->posterior[c * SNM_LANES + walker.owner[lane]] : 1;
      run_tile(work, machine, &walker.situations, walker.unit, work->order, NULL);
      snm_add_situation_outputs(problem, machine, &walker.situations, share, means);
    }
  }
}
