/* Units whose draws are placed where their likelihood is.
 *
 * A class's integral over the standard normal z is taken by importance sampling, at the points
 * z = (I + A)^-1 (m + u). The u are fixed, and the cell's own parameters f = (m, A) move them. The
 * graph holds that map, its determinant and the density of z, so the integral does not depend on f,
 * and the scores in f have mean 0.
 *
 * Points that stood still would go stale as the parameters x move a narrow posterior, and their
 * scores would be noisy. So f = f0 + G (x - anchor), with the flow G that leaves the least variance
 * in the scores s_x + G' s_f. Where the likelihood is narrow this keeps the coefficients fixed, and
 * where a spread is 0 it keeps z fixed. Derivatives are exact for the points as they move. */
#include "model/visit.h"

#include <math.h>
#include <string.h>

static void add_gradient(const snm_workspace *work, double factor) {
  const snm_problem *problem = work->problem;
  const snm_cell_work *room = &work->cell;
  const ptrdiff_t n_own = problem->draws.placement.n_own;
  for (ptrdiff_t k = 0; k < problem->n_parameters; k++)
    room->gradient[k] += factor * work->unit_scores[n_own + k];
  for (ptrdiff_t j = 0; j < n_own; j++)
    problem->kernels->add_scaled(factor * work->unit_scores[j], room->flow + j * room->stride,
                                 (size_t)room->stride, room->gradient);
}

/* Half of [G; I]' S [G; I] is S_xx / 2 + G' (S_fx + S_ff G / 2). */
static void add_half(const snm_workspace *work, double factor) {
  const snm_problem *problem = work->problem;
  const snm_cell_work *room = &work->cell;
  const size_t n = (size_t)problem->n_parameters, n_own = (size_t)problem->draws.placement.n_own;
  const size_t size = n + n_own, stride = (size_t)room->stride;
  const size_t cell = snm_cell_size(problem->kernels, (int32_t)size);
  for (size_t k = 0; k < n; k++)
    for (size_t l = 0; l <= k; l++)
      room->half[k * stride + l] +=
          (k == l ? 0.5 : 1) * factor *
          snm_half_element(work->unit_half, size, cell, n_own + k, n_own + l);
  for (size_t j = 0; j < n_own; j++) {
    double *row = room->crossed;
    for (size_t k = 0; k < n; k++)
      row[k] = snm_half_element(work->unit_half, size, cell, j, n_own + k);
    for (size_t i = 0; i <= j; i++)
      problem->kernels->add_scaled((i == j ? 0.5 : 1) *
                                       snm_half_element(work->unit_half, size, cell, j, i),
                                   room->flow + i * stride, stride, row);
    for (size_t k = 0; k < n; k++)
      problem->kernels->add_scaled(factor * room->flow[j * stride + k], row, stride,
                                   room->half + k * stride);
  }
}

void snm_placed_unit(snm_workspace *work, const snm_lanes *units, int32_t lane, double weight) {
  const snm_problem *problem = work->problem;
  const snm_cell_work *room = &work->cell;
  const size_t n = work->order > SNM_ORDER_VALUE ? (size_t)problem->n_parameters : 0;
  const size_t stride = (size_t)room->stride, n_rows = work->order == SNM_ORDER_SECOND ? n : 0;
  snm_integral unit = {-INFINITY, 0};
  memset(room->gradient, 0, stride * sizeof(double));
  memset(room->half, 0, n_rows * stride * sizeof(double));
  for (int32_t c = 0; c < problem->n_classes; c++) {
    snm_visit at = snm_visit_cell(work, c, SNM_SITUATION_ROLE, units, lane);
    snm_integral class = snm_begin_integral(work);
    snm_integrate(&at, &class);
    if (class.reference > unit.reference) {
      const double factor = exp(unit.reference - class.reference);
      snm_scale(room->gradient, c ? n : 0, factor);
      snm_scale(room->half, c ? n_rows * stride : 0, factor);
      unit = (snm_integral){class.reference, unit.total * factor};
    }
    const double factor = exp(class.reference - unit.reference) / at.n_draws;
    unit.total += factor * class.total;
    if (n)
      add_gradient(work, factor);
    if (n_rows)
      add_half(work, factor);
  }
  work->value[lane] = unit.reference + log(unit.total);
  const size_t cell = snm_cell_size(problem->kernels, (int32_t)n);
  for (size_t k = 0; k < n; k++)
    work->scores[k * SNM_LANES + (size_t)lane] = room->gradient[k] / unit.total;
  for (size_t k = 0; k < n_rows; k++)
    for (size_t l = 0; l < n; l++)
      work->half[(k * n + l) * cell] += weight / unit.total * room->half[k * stride + l];
}
