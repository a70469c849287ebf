#include "optim/trust_region.h"

#include "linalg/linalg.h"

#include <math.h>

snm_region *snm_region_new(const snm_run *run) {
  const int32_t n = run->n;
  snm_region *region = SNM_NEW(snm_region, 1);
  *region = (snm_region){.run = run,
                         .space = snm_subspace_new(n),
                         .curvature = SNM_NEW(double, n),
                         .held = SNM_NEW(bool, n),
                         .trial = SNM_NEW(double, n),
                         .step = SNM_NEW(double, n),
                         .target = SNM_NEW(double, n),
                         .slope = SNM_NEW(double, n),
                         .reduced = SNM_NEW(double, n)};
  return region;
}

/* A nest's scale or share may have almost no effect at the start, and would leap. Bounds tell a
 * parameter's size, so a step of length 1 moves it by at most half of that. */
static double least_scale(const snm_run *run, int32_t k) {
  const double lower = run->lower[k], upper = run->upper[k];
  if (isfinite(upper - lower))
    return upper > lower ? 2 / (upper - lower) : 0;
  const double bound = fabs(isfinite(lower) ? lower : upper);
  return bound >= 0.01 ? 2 / fmax(bound, fabs(run->x[k])) : 0;
}

/* Where probabilities saturate the curvature vanishes, but a likelihood's mean gradient still
 * shows the size of a parameter's column. Once steps gain little for a unit, earlier curvature
 * fades, so that the scale can follow a curved valley. */
static void update_curvature(const snm_region *region, const double *gradient,
                             const double *hessian, double n_units) {
  const double memory = region->gain < 0.001 * n_units ? 0.5 : 1;
  const ptrdiff_t n = region->run->n;
  for (ptrdiff_t k = 0; k < n; k++) {
    const double slope = region->run->objective->is_likelihood ? gradient[k] / n_units : 0;
    region->curvature[k] = fmax(region->curvature[k] * memory,
                                fmax(fabs(hessian[k * n + k]) / n_units, slope * slope));
  }
}

/* A threshold whose coefficient is 0, or the membership of classes that are alike, has no curvature
 * of its own to show its units. Its cross terms H_kl / sqrt(H_ll) do, but they are means of
 * residuals and understate it, so it moves with caution until it has an effect. */
static void update_scale(const snm_region *region, const double *hessian, double n_units) {
  const double caution = 1000;
  const ptrdiff_t n = region->run->n;
  for (ptrdiff_t k = 0; k < n; k++) {
    double crossed = 0, curvature = region->curvature[k];
    for (ptrdiff_t l = 0; l < n; l++) {
      const double cross = hessian[k * n + l] / n_units, other = region->curvature[l];
      if (other > 1e-9 * fabs(cross)) /* else it is the other that has no curvature */
        crossed = fmax(crossed, cross * cross / other);
    }
    if (crossed > 1e6 * curvature)
      curvature = caution * crossed;
    const double least = least_scale(region->run, (int32_t)k);
    region->space->scale[k] = sqrt(n_units) * fmax(curvature > 0 ? sqrt(curvature) : 1, least);
  }
}

/* The sign of the lowest eigenvector that leads away from the bounds, or else towards positive
 * values, which is where users expect a scale or a spread. */
static double escape_sign(const snm_region *region) {
  const snm_run *run = region->run;
  double preference = 0;
  for (int32_t i = 0; i < region->space->n_free; i++) {
    const int32_t k = region->space->free[i];
    const double pull = run->x[k] >= run->upper[k] ? -1e3 : run->x[k] <= run->lower[k] ? 1e3 : 1;
    preference += pull * region->space->matrix[i] * fabs(region->space->matrix[i]);
  }
  return preference < 0 ? -1 : 1;
}

/* The step is -(H + shift I)^-1 g, with the least shift that makes H definite and the step short
 * enough (More and Sorensen 1983). At a saddle it is completed along the lowest eigenvector. */
static void solve_by_eigenvalues(snm_region *region, double radius) {
  const snm_subspace *space = region->space;
  const int32_t n = space->n_free;
  const double flat = snm_subspace_flat(space), *g = region->reduced;
  const bool saddle = space->values[0] < -100 * flat;
  const double least = saddle ? -space->values[0] : 0;
  double *along = space->work, shift = 0, length = 0;
  snm_subspace_components(space, region->slope, region->reduced);
  for (int32_t iteration = 0; iteration < 100; iteration++) {
    double decline = 0;
    for (int32_t i = 0; i < n; i++) {
      const double curvature = fmax(space->values[i] + least, flat) + shift;
      along[i] = -g[i] / curvature;
      decline += along[i] * along[i] / curvature;
    }
    length = snm_norm(n, along);
    if (!(length > 1.01 * radius))
      break;
    shift += (length / radius - 1) * length * length / decline; /* Newton's method on 1 / length */
  }
  if (saddle && length < radius) {
    const double sign =
        fabs(along[0]) > 0.01 * radius ? copysign(1, along[0]) : escape_sign(region);
    along[0] = sign * sqrt(radius * radius - length * length + along[0] * along[0]);
  }
  region->is_interior &= !saddle && shift == 0;
  for (int32_t i = 0; i < n; i++)
    region->reduced[i] = 0;
  for (ptrdiff_t i = 0; i < n; i++)
    snm_add_scaled(n, along[i], space->matrix + i * n, region->reduced);
}

/* Minimises the model over the free parameters, with the others where `step` has put them. */
static void find_target(snm_region *region, const double *gradient, const double *hessian,
                        double radius) {
  snm_subspace *space = region->space;
  snm_copy((size_t)space->n, region->step, region->target);
  for (int32_t i = 0; i < space->n_free; i++)
    region->target[space->free[i]] = 0;
  snm_symmetric_times(space->n, hessian, region->target, region->slope);
  snm_add_scaled(space->n, 1, gradient, region->slope);

  double sign = -1;
  const bool definite = snm_subspace_factor(space, hessian);
  if (definite) {
    snm_subspace_gradient(space, region->slope, region->reduced);
    snm_cholesky_solve(space->n_free, space->matrix, region->reduced);
  }
  if (!definite || !(snm_norm(space->n_free, region->reduced) <= radius)) {
    region->is_newton = false;
    if (!snm_subspace_diagonalise(space, hessian))
      return;
    solve_by_eigenvalues(region, radius);
    sign = 1;
  }
  for (int32_t i = 0; i < space->n_free; i++)
    region->target[space->free[i]] = sign * region->reduced[i] / space->scale[space->free[i]];
}

/* Moves towards the target. If a bound is in the way, stops there and takes that parameter out. */
static bool reach_target(const snm_region *region) {
  const snm_run *run = region->run;
  snm_subspace *space = region->space;
  double share = 1, blocking_bound = 0;
  int32_t blocking = -1;
  for (int32_t i = 0; i < space->n_free; i++) {
    const int32_t k = space->free[i];
    const double move = region->target[k] - region->step[k];
    const double bound = move < 0 ? run->lower[k] : run->upper[k];
    if (move != 0 && (bound - region->trial[k]) / move < share) {
      share = (bound - region->trial[k]) / move;
      blocking = i;
      blocking_bound = bound;
    }
  }
  for (int32_t i = 0; i < space->n_free; i++) {
    const int32_t k = space->free[i];
    const double moved =
        run->x[k] + (region->step[k] + share * (region->target[k] - region->step[k]));
    region->trial[k] =
        i == blocking ? blocking_bound : fmin(fmax(moved, run->lower[k]), run->upper[k]);
    region->step[k] = region->trial[k] - run->x[k];
  }
  if (blocking >= 0)
    space->free[blocking] = space->free[--space->n_free];
  return blocking < 0;
}

void snm_region_propose(snm_region *region, const double *gradient, const double *hessian,
                        double n_units) {
  update_curvature(region, gradient, hessian, n_units);
  update_scale(region, hessian, n_units);
  snm_region_solve(region, gradient, hessian, n_units);
}

void snm_region_solve(snm_region *region, const double *gradient, const double *hessian,
                      double n_units) {
  const snm_run *run = region->run;
  snm_subspace *space = region->space;
  space->n_free = 0;
  for (int32_t k = 0; k < run->n; k++) {
    region->step[k] = 0;
    region->trial[k] = run->x[k];
    if (!region->held[k] && !snm_is_pressed(run, run->x, gradient, k))
      space->free[space->n_free++] = k;
  }
  if (region->radius == 0) /* a model that is not convex deserves less trust */
    region->radius = snm_subspace_factor(space, hessian) ? 1 + sqrt(run->n) : 0.5;
  region->is_interior = region->is_newton = true;
  for (bool reached = false; !reached && space->n_free > 0; reached = reach_target(region))
    find_target(region, gradient, hessian, region->radius * sqrt(n_units));

  snm_symmetric_times(run->n, hessian, region->step, region->slope);
  region->gain =
      -snm_dot(run->n, region->step, gradient) - snm_dot(run->n, region->step, region->slope) / 2;
  region->length = 0;
  for (int32_t k = 0; k < run->n; k++)
    region->length = hypot(region->length, region->step[k] * space->scale[k] / sqrt(n_units));
}

bool snm_region_accepts(snm_region *region, double before, double after) {
  /* Close to the optimum of a long sum the loss cannot show a gain, though the gradient can. */
  const double noise = 10 * snm_rounding(before);
  if (region->gain >= 0 && region->gain < noise && after <= before + noise)
    return true;
  const double ratio = region->gain > 0 ? (before - after) / region->gain : 0;
  if (!(ratio > 0.25))
    region->radius = (ratio > 0 ? 0.5 : 0.25) * fmin(region->length, region->radius);
  else if (ratio > 0.75)
    region->radius = fmax(region->radius, 2.5 * region->length);
  return ratio > 1e-4;
}
