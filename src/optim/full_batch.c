#include "linalg/linalg.h"
#include "optim/adaptive.h"
#include "optim/convergence.h"
#include "optim/halley.h"
#include "optim/samples.h"

#include <math.h>

/* Steps in a row that gain nothing measurable, before the run counts as stalled. */
enum { PATIENCE = 12 };

/* If a step that leaves about this distance may end the run, its pass also collects the outer
 * products that robust errors need. With draws they cost next to nothing. */
static unsigned wanted_at_trial(const snm_run *run, double distance_left) {
  if (!run->objective->is_likelihood)
    return SNM_VALUE;
  const bool may_end = distance_left < 20 * run->tolerance || run->objective->n_draws > 0;
  return may_end ? SNM_HESSIAN | SNM_OUTER : SNM_HESSIAN;
}

static void record(snm_run *run, const snm_region *region) {
  const int32_t n_units = run->objective->n_units;
  snm_run_record(run, (snm_record){.value = run->at_x.value / n_units,
                                   .criterion = run->criterion,
                                   .step = run->n_records ? region->length : 0,
                                   .batch_size = n_units,
                                   .newton = run->n_records && region->is_newton});
}

static bool try_proposal(snm_region *region, snm_run *run, double distance_left,
                         snm_evaluation *trial, bool *finite) {
  const unsigned wanted = wanted_at_trial(run, distance_left);
  run->iterations++;
  run->epochs++;
  *finite = snm_run_evaluate(run, region->trial, SNM_ALL_UNITS, wanted, trial);
  if (!snm_region_accepts(region, run->at_x.value, *finite ? trial->value : NAN))
    return false;
  if (!wanted && !snm_run_evaluate(run, region->trial, SNM_ALL_UNITS, SNM_HESSIAN, trial))
    return snm_region_accepts(region, run->at_x.value, NAN);
  snm_run_accept(run, region->trial, trial, wanted | SNM_HESSIAN);
  run->status = snm_judge(run);
  record(run, region);
  return true;
}

/* A tiny step that fails has crossed a kink. Tries steps along it, and leaves the gradient from
 * beyond it in `beyond`. */
static bool slide_along_kink(snm_region *region, snm_run *run, snm_evaluation *trial,
                             double *beyond) {
  double *blend = SNM_NEW(double, run->n);
  snm_copy((size_t)run->n, trial->gradient, beyond);
  snm_copy((size_t)run->n, trial->gradient, blend);
  if (!snm_blend_gradients(run, blend))
    return false;
  bool finite = true;
  region->radius = 1;
  for (int32_t attempt = 0; attempt < 6; attempt++) {
    snm_region_propose(region, blend, run->at_x.hessian, run->objective->n_units);
    if (region->gain < 1e-6)
      return false;
    if (try_proposal(region, run, 0, trial, &finite))
      return true;
  }
  return false;
}

void snm_full_batch_newton(snm_region *region, snm_run *run, bool may_sample) {
  const bool is_likelihood = run->objective->is_likelihood;
  snm_evaluation trial = snm_evaluation_new(run->n, SNM_HESSIAN);
  snm_halley halley = snm_halley_new(run->n);
  double *beyond = SNM_NEW(double, run->n);
  /* A run may start at its optimum, and these then spare it a pass. */
  const bool has_cheap_outer = is_likelihood && run->known < 0 && run->objective->has_dear_scores;
  const unsigned opening = has_cheap_outer ? SNM_HESSIAN | SNM_OUTER : SNM_HESSIAN;
  run->status = snm_run_require(run, opening) ? snm_judge(run) : SNM_NOT_FINITE;
  if (run->status != SNM_NOT_FINITE)
    record(run, region);
  for (int32_t idle = 0; run->status == SNM_RUNNING;) {
    if (run->iterations >= run->max_iterations) {
      run->status = SNM_MAX_ITERATIONS;
      return;
    }
    const double before = run->at_x.value, noise = 10 * snm_rounding(before);
    double left = snm_halley_propose(&halley, region, &run->at_x, run->objective->n_units);
    if (idle >= PATIENCE || !(region->length > 0)) {
      run->status = snm_judge_stalled(run, NULL);
      return;
    }
    if (may_sample && left > run->tolerance && snm_correct_by_sample(region, run))
      left = 0;
    may_sample = false;
    bool finite = true;
    const bool moved = try_proposal(region, run, left, &trial, &finite);
    if (moved)
      snm_halley_remember(&halley, region, trial.hessian);
    const bool tiny = !(region->gain > (is_likelihood ? fmax(noise, 1e-9) : noise));
    idle = tiny ? idle + 1 : 0;
    const bool at_kink = is_likelihood && !moved && finite && !isnan(run->criterion) &&
                         region->gain < 1e-6 && trial.value >= before;
    if (at_kink && !slide_along_kink(region, run, &trial, beyond))
      run->status = snm_judge_stalled(run, beyond);
  }
}
