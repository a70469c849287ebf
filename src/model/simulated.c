/* Units whose likelihood is an integral. Lanes are draws. With posterior weights p and scores s of
 * each class and draw, a unit has g = sum p s and H = sum p (H_r + s s') - g g'. Memory does not
 * grow with the number of situations. */
#include "model/visit.h"

#include <math.h>
#include <string.h>

void snm_plain_unit(snm_workspace *work, const snm_lanes *units, int32_t lane, double weight) {
  const snm_problem *problem = work->problem;
  snm_integral integral = snm_begin_integral(work);
  snm_make_draws(&problem->draws, problem->kernels, units->items[lane], work->n_draws, work->draws);
  for (int32_t c = 0; c < problem->n_classes; c++) {
    snm_visit at = snm_begin_visit(work, work->machines[c][SNM_SITUATION_ROLE], units, lane);
    snm_integrate(&at, &integral);
  }
  const double total = integral.total;
  work->value[lane] =
      integral.reference + log(problem->draws.log_weights ? total : total / work->n_draws);
  for (ptrdiff_t k = 0; work->order > SNM_ORDER_VALUE && k < problem->n_parameters; k++)
    work->scores[k * SNM_LANES + lane] = work->unit_scores[k] / total;
  if (work->order == SNM_ORDER_SECOND)
    problem->kernels->add_scaled(weight / total, work->unit_half,
                                 snm_matrix_size(problem, problem->n_parameters), work->half);
}

snm_unit_tiles snm_simulated_units(snm_workspace *work, const snm_lanes *units,
                                   const double *weight, snm_integrator *integrate) {
  memset(work->value, 0, SNM_LANES * sizeof(double));
  memset(work->scores, 0, (size_t)work->problem->n_parameters * SNM_LANES * sizeof(double));
  for (int32_t lane = 0; lane < units->count; lane++)
    integrate(work, units, lane, weight[lane]);
  const snm_matrix_sum sum = snm_sum_into(work, weight, work->half);
  if (work->order == SNM_ORDER_SECOND)
    work->problem->kernels->add_outer(-1, work->dense, work->scores, &sum);
  return (snm_unit_tiles){work->value, work->scores};
}

static snm_visit visit_class(const snm_workspace *work, int32_t class, snm_role role,
                             const snm_lanes *units, int32_t lane) {
  return work->problem->draws.placement.n_own
             ? snm_visit_cell(work, class, role, units, lane)
             : snm_begin_visit(work, work->machines[class][role], units, lane);
}

/* Leaves the weights of the classes' draws one after another. */
static void find_posterior(const snm_workspace *work, const snm_lanes *units, int32_t lane) {
  const snm_problem *problem = work->problem;
  double *end = work->posterior;
  for (int32_t c = 0; c < problem->n_classes; c++) {
    snm_visit at = visit_class(work, c, SNM_SITUATION_ROLE, units, lane);
    for (int32_t first = 0; first < at.n_draws; first += SNM_LANES, end += SNM_LANES) {
      snm_weigh_draws(&at, first, end);
      const double log_count = at.proposal ? log(at.n_draws) : 0; /* cells differ in size */
      for (int32_t draw = 0; draw < SNM_LANES; draw++)
        end[draw] -= log_count;
    }
  }
  const double top = snm_largest(work->posterior, end - work->posterior);
  double total = 0;
  for (double *tile = work->posterior; tile < end; tile += SNM_LANES)
    total += problem->kernels->exponentiate(tile, top);
  snm_scale(work->posterior, (size_t)(end - work->posterior), 1 / total);
}

void snm_simulated_means(snm_workspace *work, const snm_lanes *units, double *means) {
  const snm_problem *problem = work->problem;
  for (int32_t lane = 0; lane < units->count; lane++) {
    if (!problem->draws.placement.n_own)
      snm_make_draws(&problem->draws, problem->kernels, units->items[lane], work->n_draws,
                     work->draws);
    find_posterior(work, units, lane);
    const double *posterior = work->posterior;
    for (int32_t c = 0; c < problem->n_classes; c++) {
      snm_visit at = visit_class(work, c, SNM_OUTPUT_ROLE, units, lane);
      snm_add_means(&at, posterior, means);
      posterior += (ptrdiff_t)(at.n_draws + SNM_LANES - 1) / SNM_LANES * SNM_LANES;
    }
  }
}
