/* Far from the optimum a sample gives as good a Newton step as the whole data. Each stage has four
 * times the units and draws of the one before. With n parameters, sampling noise alone puts a
 * sample's optimum sqrt(n) of its standard errors from the true one, so a stage ends once its own
 * optimum is nearer than that. The verdict always comes from exact steps on the full data. */
#include "optim/adaptive.h"

#include "linalg/linalg.h"
#include "optim/halley.h"
#include "optim/samples.h"

#include <math.h>

enum { GROWTH = 4, MAX_STAGES = 12, STAGE_ITERATIONS = 40, FEWEST_DRAWS = 32 };

/* A Newton step that moves utilities by less than this needs no check before the next stage. */
static const double SAFE_LENGTH = 0.2;

static bool hessian_is_dear(const snm_objective *objective) {
  return objective->hessian_cost > 6 && objective->n_draws == 0;
}

/* Lists the stages from the largest down. */
static int32_t plan_stages(const snm_run *run, snm_batch *stages) {
  const snm_objective *objective = run->objective;
  if (!objective->is_likelihood || !objective->has_batches)
    return 0;
  /* A small sample says so little about spreads that it leads them to the saddle at 0. */
  const int32_t fewest_units =
      (int32_t)fmax(objective->n_draws ? 2000 : 1000, 15 * objective->n_parameters);
  int32_t count = 0, units = objective->n_units, draws = objective->n_draws;
  /* A cheap full pass is worth more than a large sample, unless that saves one. */
  if (!draws && !hessian_is_dear(objective)) {
    const int32_t size = snm_size_before_correction(run, GROWTH * GROWTH);
    if (size >= fewest_units)
      stages[count++] = snm_sample_units(units, size);
    units /= GROWTH;
  }
  for (; count < MAX_STAGES; count++) {
    const bool fewer_draws = draws >= 2 * FEWEST_DRAWS;
    /* Leaving out draws moves the optimum less than leaving out units does. */
    const bool draws_suffice = draws > 3 * FEWEST_DRAWS || (fewer_draws && count == 0);
    const bool fewer_units = units / GROWTH >= fewest_units && !draws_suffice;
    if (!fewer_units && !fewer_draws)
      break;
    units /= fewer_units ? GROWTH : 1;
    if (fewer_draws)
      draws = (int32_t)fmax(1, round((double)draws / GROWTH / FEWEST_DRAWS)) * FEWEST_DRAWS;
    stages[count] =
        units < objective->n_units ? snm_sample_units(objective->n_units, units) : SNM_ALL_UNITS;
    stages[count].n_draws = draws;
  }
  return count;
}

static int32_t size_of(const snm_run *run, snm_batch batch) {
  return batch.units ? batch.n_units : run->objective->n_units;
}

static void record_step(snm_run *run, const snm_region *region, snm_batch batch, double value) {
  snm_run_record(run, (snm_record){.value = value / size_of(run, batch),
                                   .criterion = NAN,
                                   .step = region->length,
                                   .batch_size = size_of(run, batch),
                                   .n_draws = batch.n_draws,
                                   .newton = region->is_newton});
}

/* A rare dummy may predict its few sampled rows perfectly, and would run away. So a parameter with
 * the information of only a few units, and a slope that chance could explain, waits. */
static void hold_uninformed(const snm_region *region, const snm_evaluation *at, bool *released) {
  const ptrdiff_t n = region->run->n;
  for (ptrdiff_t k = 0; k < n; k++) {
    const double slope = at->gradient[k], curvature = at->hessian[k * n + k];
    released[k] |= curvature < 0 || slope * slope > 4 * fmax(curvature, at->outer[k * n + k]);
    region->held[k] = !released[k];
  }
}

/* What one stage hands to the next. */
typedef struct {
  snm_evaluation at; /* holds the sample's last Hessian */
  bool *released;
  bool is_recorded; /* the trace has a row for the current point */
} stage_end;

static bool run_stage(snm_run *run, snm_region *region, snm_batch batch, stage_end *end) {
  const double size = size_of(run, batch);
  const unsigned wanted = batch.units ? SNM_HESSIAN | SNM_OUTER : SNM_HESSIAN;
  const double noise = batch.units ? run->n : 0.01 * run->n; /* fewer draws alone add little */
  snm_evaluation trial = {0}, *at = &end->at;
  snm_halley halley = snm_halley_new(run->n);
  if (!snm_run_evaluate(run, run->x, batch, wanted, at))
    return false;
  if (!end->is_recorded)
    record_step(run, region, batch, at->value);
  end->is_recorded = true;
  for (int32_t i = 0; i < STAGE_ITERATIONS && run->iterations < run->max_iterations; i++) {
    if (batch.units)
      hold_uninformed(region, at, end->released);
    const double left = snm_halley_propose(&halley, region, at, size);
    const bool is_last = region->is_interior && left * left < noise;
    const bool is_safe = is_last && region->is_newton && region->length < SAFE_LENGTH;
    if (!(region->gain > (is_safe ? 0 : 0.01)))
      break;
    run->iterations++;
    run->epochs += size / run->objective->n_units;
    if (is_safe) {
      snm_run_move(run, region->trial);
      end->is_recorded = false;
      break;
    }
    const bool finite =
        snm_run_evaluate(run, region->trial, batch, is_last ? SNM_VALUE : wanted, &trial);
    if (!snm_region_accepts(region, at->value, finite ? trial.value : NAN))
      continue;
    snm_run_move(run, region->trial);
    record_step(run, region, batch, trial.value);
    if (is_last)
      break;
    const snm_evaluation previous = *at;
    *at = trial;
    trial = previous;
    snm_halley_remember(&halley, region, trial.hessian);
  }
  return true;
}

/* The trust region reads both triangles. */
static void learn_curvature(int32_t n, double *hessian, const double *step, const double *change,
                            double *work) {
  snm_add_secant(n, step, change, work, hessian);
  for (ptrdiff_t k = 0; k < n; k++)
    for (ptrdiff_t l = 0; l < k; l++)
      hessian[k * n + l] = hessian[l * n + k];
}

/* Full gradients with the sample's Hessian. The first step from a sample's optimum is so long that
 * an exact Hessian would do little better. If those are dear, this goes on for as long as each step
 * halves the distance. */
static void steps_with_sampled_hessian(snm_run *run, snm_region *region, double *hessian,
                                       double sample_size) {
  const int32_t n = run->n, n_units = run->objective->n_units;
  snm_evaluation trial = snm_evaluation_new(n, SNM_GRADIENT);
  double *work = SNM_NEW(double, n);
  for (size_t i = 0; i < (size_t)n * (size_t)n; i++)
    hessian[i] *= n_units / sample_size;
  for (double last_gain = INFINITY; run->iterations < run->max_iterations;
       last_gain = region->gain) {
    if (!snm_run_require(run, SNM_GRADIENT))
      return;
    snm_region_propose(region, run->at_x.gradient, hessian, n_units);
    if (!region->is_newton || region->gain > last_gain / 4)
      return;
    const double rate = isfinite(last_gain) ? sqrt(region->gain / last_gain) : 0.5;
    const bool may_end = rate * sqrt(2 * region->gain) < 0.5 * run->tolerance;
    const bool is_last = may_end || !hessian_is_dear(run->objective);
    const unsigned wanted = (is_last ? SNM_HESSIAN : SNM_GRADIENT) | (may_end ? SNM_OUTER : 0);
    const bool finite = snm_run_evaluate(run, region->trial, SNM_ALL_UNITS, wanted, &trial);
    run->iterations++;
    run->epochs++;
    if (!snm_region_accepts(region, run->at_x.value, finite ? trial.value : NAN))
      return;
    snm_run_accept(run, region->trial, &trial, wanted);
    if (is_last)
      return;
    record_step(run, region, SNM_ALL_UNITS, run->at_x.value);
    for (int32_t k = 0; k < n; k++)
      trial.gradient[k] = run->at_x.gradient[k] - trial.gradient[k];
    learn_curvature(n, hessian, region->step, trial.gradient, work);
  }
}

void snm_adaptive(snm_run *run, const snm_settings *settings) {
  snm_region *region = snm_region_new(run);
  snm_batch stages[MAX_STAGES];
  stage_end end = {.released = SNM_NEW(bool, run->n)};
  const int32_t n_stages = plan_stages(run, stages);
  double *start = SNM_NEW(double, run->n);
  bool sampled = n_stages > 0;
  snm_copy((size_t)run->n, run->x, start);
  for (int32_t stage = n_stages - 1; stage >= 0 && sampled; stage--) {
    sampled = run_stage(run, region, stages[stage], &end);
    region->radius = fmax(region->radius, 0.5);
    for (int32_t k = 0; k < run->n; k++)
      region->held[k] = false;
    if (settings->normalise)
      settings->normalise(settings->normaliser, run->n, run->x);
  }
  if (sampled && run->objective->n_draws == 0 &&
      (hessian_is_dear(run->objective) || !snm_expects_correction(run, stages[0].n_units)))
    steps_with_sampled_hessian(run, region, end.at.hessian, stages[0].n_units);
  /* The samples may have led to where the loss of some other unit is not finite. */
  if (n_stages > 0 && !snm_run_require(run, SNM_HESSIAN))
    snm_run_move(run, start);
  if (sampled)
    region->radius = fmax(region->radius, 0.5);
  snm_full_batch_newton(region, run, sampled && run->objective->n_draws == 0);
}
