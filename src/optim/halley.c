/* With third derivatives T, the step p that ends at the optimum solves (H + T[p] / 2) p = -g. The
 * last step s shows T[s], as the change D in the Hessian. Newton steps mostly keep their direction,
 * so with p = a s + r and r small, T[p] = a D + T[r]. All that is known of the second part is
 * T[r] s = D r, and it is taken as the symmetric matrix of rank 2 that agrees. */
#include "optim/halley.h"

#include "linalg/linalg.h"

#include <math.h>

snm_halley snm_halley_new(int32_t n) {
  return (snm_halley){SNM_NEW(double, n), NULL, SNM_NEW(double, n), SNM_NEW(double, n),
                      SNM_NEW(double, n)};
}

void snm_halley_remember(snm_halley *memory, const snm_region *region, double *old_hessian) {
  snm_copy((size_t)region->run->n, region->step, memory->step);
  memory->hessian = region->is_newton ? old_hessian : NULL;
}

/* Turns the old Hessian into H + T[p] / 2. False where it changes too fast to be extrapolated. */
static bool extrapolate(const snm_halley *memory, int32_t n, const double *hessian,
                        const double *newton_step) {
  double *matrix = memory->hessian, *dual = memory->dual, *change = memory->change;
  snm_symmetric_times(n, hessian, memory->step, dual);
  snm_symmetric_times(n, matrix, memory->step, change);
  const double curvature = snm_dot(n, dual, memory->step);
  const double ratio = snm_dot(n, change, memory->step) / curvature;
  const double along = snm_dot(n, dual, newton_step) / curvature;
  if (!(fabs(along) < 1 && fabs(along * log(ratio)) < 1))
    return false;
  /* A logit's curvature falls exponentially, so its slope at the end is less than the mean. */
  const double at_end = ratio > 1.001 ? log(ratio) / (ratio - 1) : 1;
  const size_t square = (size_t)n * (size_t)n;
  for (size_t i = 0; i < square; i++)
    matrix[i] = at_end * (hessian[i] - matrix[i]);
  for (int32_t k = 0; k < n; k++) {
    memory->rest[k] = newton_step[k] - along * memory->step[k];
    dual[k] /= curvature;
  }
  snm_symmetric_times(n, matrix, memory->rest, change);
  snm_add_scaled(n, -0.5 * snm_dot(n, change, memory->step), dual, change);
  for (ptrdiff_t k = 0; k < n; k++)
    for (ptrdiff_t l = 0; l < n; l++)
      matrix[k * n + l] = hessian[k * n + l] + 0.5 * (along * matrix[k * n + l] +
                                                      change[k] * dual[l] + dual[k] * change[l]);
  return true;
}

double snm_halley_propose(snm_halley *memory, snm_region *region, const snm_evaluation *at,
                          double n_units) {
  snm_region_propose(region, at->gradient, at->hessian, n_units);
  const double plain_gain = region->gain;
  bool corrected = memory->hessian && region->is_newton &&
                   extrapolate(memory, region->run->n, at->hessian, region->step);
  if (corrected) {
    snm_region_solve(region, at->gradient, memory->hessian, n_units);
    corrected = region->is_newton && region->gain < 2 * plain_gain;
    if (!corrected)
      snm_region_solve(region, at->gradient, at->hessian, n_units);
  }
  memory->hessian = NULL;
  /* The step covers sqrt(2 gain) standard errors, and the Hessian changes by about its length. */
  return sqrt(2 * fabs(region->gain)) * region->length * (corrected ? 0.25 : 1);
}
