#include "optim/samples.h"

#include "hash.h"
#include "linalg/linalg.h"

#include <math.h>

/* One run of units from each of equal stretches of the data, so that sorted data are sampled
 * evenly. Large samples take long runs, which read memory as fast as a full pass does. */
snm_batch snm_sample_units(int32_t n_units, int32_t size) {
  enum { FEWEST_RUNS = 250 };
  static const int32_t lengths[] = {4, 32, 512}; /* half a cache line, a tile, and a page */
  int32_t length = 1;
  for (size_t i = 0; i < sizeof lengths / sizeof *lengths; i++)
    length = size >= FEWEST_RUNS * lengths[i] ? lengths[i] : length;
  const int32_t n_runs = size / length;
  int32_t *units = SNM_NEW(int32_t, size);
  for (int64_t i = 0; i < n_runs; i++) {
    const int64_t from = i * n_units / n_runs,
                  room = (i + 1) * n_units / n_runs - from - length + 1;
    const int64_t first = from + snm_hash_below((uint64_t)size, (uint64_t)i, (uint32_t)room);
    for (int32_t j = 0; j < length; j++)
      units[i * length + j] = (int32_t)first + j;
  }
  return (snm_batch){units, n_runs * length, 0};
}

/* The share of the units that a correction needs. From a distance d, a Newton step on N units
 * leaves about d^2 / sqrt(N), and a sample of S finds that remainder to within sqrt(n / S) of it.
 * The margin allows for columns with long tails. */
static double correction_share(const snm_run *run, double squared_distance) {
  const double margin = 4.5, n_units = run->objective->n_units;
  const double excess = margin * squared_distance / sqrt(n_units) / run->tolerance;
  return run->n * fmax(excess * excess, 1000) / n_units;
}

/* The optimum of one in r units is at d^2 = n (r - 1), and a correction reads its sample twice. */
int32_t snm_size_before_correction(const snm_run *run, int32_t usual) {
  double least = 0.7;
  int32_t best = usual;
  for (int32_t r = 2; r <= usual; r++) {
    const double cost = (r < usual ? 1.0 / r : 0) + 2 * correction_share(run, run->n * (r - 1.0));
    best = cost < least ? r : best;
    least = fmin(cost, least);
  }
  return best < usual ? run->objective->n_units / best : 0;
}

/* Beyond this share, a correction costs about as much as the pass that it saves. */
static const double LARGEST_CORRECTION = 0.35;

bool snm_expects_correction(const snm_run *run, int32_t size) {
  const double ratio = (double)run->objective->n_units / size;
  return correction_share(run, run->n * (ratio - 1)) <= LARGEST_CORRECTION;
}

/* The remainder is g(x + p) - g(x) - H(x) p, and the step is solved again with it added to g. */
bool snm_correct_by_sample(snm_region *region, snm_run *run) {
  const int32_t n = run->n, n_units = run->objective->n_units;
  const double share = correction_share(run, 2 * region->gain);
  if (!region->is_newton || !(share <= LARGEST_CORRECTION))
    return false;
  const snm_batch batch = snm_sample_units(n_units, (int32_t)(share * n_units));
  snm_evaluation here = {0}, there = {0};
  if (!snm_run_evaluate(run, run->x, batch, SNM_HESSIAN, &here) ||
      !snm_run_evaluate(run, region->trial, batch, SNM_GRADIENT, &there))
    return false;
  double *slope = SNM_NEW(double, n);
  snm_symmetric_times(n, here.hessian, region->step, slope);
  for (int32_t k = 0; k < n; k++)
    slope[k] = run->at_x.gradient[k] +
               (there.gradient[k] - here.gradient[k] - slope[k]) * n_units / batch.n_units;
  snm_region_solve(region, slope, run->at_x.hessian, n_units);
  return true;
}
