/* Finds each person's site and control. Newton steps reach the mode, and trials of draws then match
 * the site to the posterior's mean and covariance, as expectation propagation does. */
#include "model/importance.h"

#include <math.h>

enum { MOST_NEWTON_STEPS = 20, MOST_TRIALS = 5 };

/* The mode is only a start for the trials, so a Newton step that would gain less is not taken. */
static const double NEGLIGIBLE_GAIN = 0.5;

typedef struct {
  snm_importance *sampler;
  snm_person_moments moments;
  snm_projected before, own; /* of the site, and of the next one */
  double *mode, *mode_score; /* the former is L' times the latter */
  snm_weighed_draws *kept;   /* a trial's tiles */
} worker;

typedef struct {
  const snm_marginal *model;
  worker *workers;
  double *sites, *needs, *logliks;
} pass;

/* The site whose curvature is minus `hessian`, and whose gradient at the standard draws `z` is
 * moments.score. */
static void set_site(const worker *self, const double *z, snm_panels hessian) {
  snm_importance *sampler = self->sampler;
  double *point = sampler->spare_row;
  snm_cross_vector(sampler->factor_transposed, z, sampler->d, sampler->central_draws);
  snm_clear_rows(sampler->curvature, sampler->n);
  snm_add_rows(sampler->kernels, -1, hessian, sampler->n, sampler->curvature);
  for (int32_t i = 0; i < sampler->n; i++)
    point[i] = sampler->model->x[i] + (i < sampler->d ? sampler->central_draws[i] : 0);
  snm_cross_vector(sampler->curvature, point, sampler->n, sampler->intercept);
  for (int32_t i = 0; i < sampler->n; i++)
    sampler->intercept[i] += self->moments.score[i];
  snm_shape_draws(sampler);
}

/* The lanes try multiples of the step from the mode so far to the site's centre: none of it, and
 * from 1 / 100 to 4 times it. Moves to the best, and returns its log density. */
static double search_line(const worker *self) {
  const double ratio = 1.22, longest = 4;
  snm_importance *sampler = self->sampler;
  _Alignas(64) double density[SNM_LANES] = {0}, is_best[SNM_LANES] = {0}, lengths[SNM_LANES];
  double length = longest;
  for (int32_t lane = 0; lane < SNM_LANES; lane++) {
    for (int32_t i = 0; i < sampler->d; i++) {
      const double z = self->mode[i] + length * (sampler->centre[i] - self->mode[i]);
      *snm_at(sampler->points, i, lane) = z;
      density[lane] -= 0.5 * z * z;
    }
    lengths[lane] = length;
    length = lane < SNM_LANES - 2 ? length / ratio : 0;
  }
  snm_cross_product(sampler->kernels, sampler->factor_transposed, sampler->points, sampler->d,
                    sampler->draws);
  const double *value = snm_evaluate_conditional(sampler->conditional, sampler->draws.values);
  int32_t best = SNM_LANES - 1;
  bool is_tame = true;
  sampler->kernels->add_scaled(1, value, SNM_LANES, density);
  for (int32_t lane = 0; lane < SNM_LANES; lane++) {
    is_tame &= fabs(value[lane]) < 1e100; /* or its derivatives times 0 may not be 0 */
    best = density[lane] > density[best] ? lane : best;
  }
  for (int32_t i = 0; i < sampler->d; i++) {
    self->mode[i] = *snm_at(sampler->points, i, best);
    self->mode_score[i] += lengths[best] * (sampler->score[i] - self->mode_score[i]);
    for (int32_t lane = 0; !is_tame && lane < SNM_LANES; lane++)
      *snm_at(sampler->draws, i, lane) = *snm_at(sampler->draws, i, best);
  }
  if (!is_tame)
    snm_evaluate_conditional(sampler->conditional, sampler->draws.values);
  is_best[best] = 1;
  snm_add_conditional_hessians(sampler->conditional, is_best);
  snm_take_conditional_hessian(sampler->conditional, 1, self->moments.mean_hessian);
  for (ptrdiff_t i = 0; i < sampler->n; i++)
    self->moments.score[i] = snm_conditional_gradient(sampler->conditional)[i * SNM_LANES + best];
  return density[best];
}

/* Half the step to the site's centre times the gradient of the log density, L'g - z. */
static double expected_gain(const worker *self) {
  const snm_importance *sampler = self->sampler;
  double gain = 0;
  snm_cross_vector(sampler->factor, self->moments.score, sampler->d, sampler->spare_row);
  for (int32_t i = 0; i < sampler->d; i++)
    gain += 0.5 * (sampler->spare_row[i] - self->mode[i]) * (sampler->centre[i] - self->mode[i]);
  return gain;
}

static void find_mode(const worker *self) {
  const size_t size = (size_t)self->sampler->d * sizeof(double);
  memset(self->mode, 0, size);
  memset(self->mode_score, 0, size);
  memset(self->sampler->score, 0, size);
  memset(self->sampler->centre, 0, size);
  double height = -INFINITY;
  for (int32_t step = 0; step < MOST_NEWTON_STEPS; step++) {
    const double before = height;
    height = search_line(self);
    set_site(self, self->mode, self->moments.mean_hessian);
    if (expected_gain(self) <= NEGLIGIBLE_GAIN)
      return;
    if (!(height > before))
      break;
  }
  /* The site's centre is no better than the best point so far, and may be far worse. */
  memcpy(self->moments.score, self->mode_score, size);
  set_site(self, self->mode, self->moments.mean_hessian);
}

/* The control is the site's curvature plus the covariance of what the site leaves of the gradient.
 * That is the best one for the score. The covariance is taken with this power of the weights, so
 * that steep draws of little weight stand for the steep ones of great weight that a trial misses.
 */
static const double FLATTENING = 0.2;

static void try_draws(const worker *self, int32_t unit, uint64_t stream, int32_t count) {
  snm_importance *sampler = self->sampler;
  const snm_kernels *kernels = sampler->kernels;
  double flattened = 0;
  snm_begin_draws(sampler, unit, stream);
  for (int32_t tile = 0; tile < count / SNM_LANES; tile++) {
    _Alignas(64) double weight[SNM_LANES];
    const snm_weighed_draws latest = sampler->latest, kept = self->kept[tile];
    snm_take_draws(sampler, tile * SNM_LANES);
    snm_add_conditional_hessians(sampler->conditional, latest.weight);
    snm_copy_rows(latest.shifts, sampler->d, kept.shifts);
    snm_copy_rows(latest.gradient, sampler->n, kept.gradient);
    memcpy(kept.weight, latest.weight, sizeof weight);
    for (int32_t lane = 0; lane < SNM_LANES; lane++)
      weight[lane] = FLATTENING * sampler->log_weight[lane];
    flattened += kernels->exponentiate(weight, FLATTENING * sampler->reference);
    snm_add_residuals(sampler, (snm_weighed_draws){latest.shifts, latest.gradient, weight},
                      sampler->curvature, tile % 2);
  }
  snm_take_covariance(sampler, flattened, sampler->spare[0]);
  snm_copy_rows(sampler->curvature, sampler->n, sampler->control);
  snm_add_rows(kernels, 1, sampler->spare[0], sampler->n, sampler->control);
  if (!snm_project(sampler, sampler->control, sampler->controlled)) {
    snm_copy_rows(sampler->curvature, sampler->n, sampler->control);
    snm_project(sampler, sampler->control, sampler->controlled);
  }
  for (int32_t tile = 0; tile < count / SNM_LANES; tile++)
    snm_add_residuals(sampler, self->kept[tile], sampler->control, tile % 2);
  snm_finish_draws(sampler, self->moments);
}

/* The site whose information W is `share` of the way to the trial's has the curvature
 * W (I - L L'W)^-1. Leaves minus that in own.information; false if it leaves no covariance. */
static bool blend_moments(const worker *self, double share) {
  snm_importance *sampler = self->sampler;
  const snm_panels blend = self->moments.mean_hessian;
  snm_clear_rows(blend, sampler->n);
  snm_add_rows(sampler->kernels, share - 1, self->before.information, sampler->n, blend);
  snm_add_rows(sampler->kernels, -share, self->moments.information, sampler->n, blend);
  snm_symmetrise(blend);
  return snm_project(sampler, blend, self->own);
}

/* Moves the site by `share` of the way to the trial's moments. A site that is too narrow would
 * never see its error, so it moves by less unless twice the move leaves a covariance. No variance
 * then falls by more than half. */
static void learn_moments(const worker *self, double share) {
  enum { ATTEMPTS = 4 };
  snm_importance *sampler = self->sampler;
  snm_project(sampler, sampler->curvature, self->before);
  for (int32_t attempt = 0; attempt < ATTEMPTS && share > 0; attempt++, share /= 2) {
    if (!blend_moments(self, 2 * share) || !blend_moments(self, share))
      continue;
    snm_symmetrise(self->own.information);
    for (int32_t i = 0; i < sampler->n; i++)
      self->moments.score[i] += (1 - sqrt(share)) * (sampler->score[i] - self->moments.score[i]);
    snm_cross_vector(sampler->factor, self->moments.score, sampler->d, self->mode);
    set_site(self, self->mode, self->own.information);
    return;
  }
}

/* Trials go on while the weights have more than this variance, relative to their squared mean. In
 * many dimensions the mode is far from the posterior's mass, and each trial covers part of the way.
 */
static const double GOOD_VARIANCE = 1;

/* A posterior far from normal shows its worst weights only to a long trial, so trials grow with the
 * variance that they see. */
// NOLINTNEXTLINE(readability-non-const-parameter)
static void fit_site(void *context, int32_t unit, int32_t thread, double *slot) {
  (void)slot;
  const pass *self = context;
  const worker *own = self->workers + thread;
  snm_importance *sampler = own->sampler;
  const int32_t least = self->model->counts[unit], most = 4 * self->model->problem->draws.n;
  snm_select_person(sampler->conditional, unit);
  find_mode(own);
  int32_t count = 2 * SNM_LANES;
  double variance = 0, known = sampler->d / 4.0; /* the site counts as so many draws */
  for (int32_t trial = 0; trial < MOST_TRIALS; trial++) {
    try_draws(own, unit, (uint64_t)trial + 1, count);
    const double effective = sampler->total * sampler->total / sampler->total_squares;
    const double seen = count / effective - 1;
    variance = trial > 1 ? fmax(seen, (seen + variance) / 2) : seen;
    self->logliks[unit] = sampler->reference + log(sampler->total / count);
    learn_moments(own, effective / (effective + known));
    known += effective > 0 ? effective / 4 : 0;
    const double wanted = fmin(least * fmax(variance, 1), most);
    if (trial > 0 && count >= wanted / 2 && variance < GOOD_VARIANCE)
      break;
    while (count < (trial ? wanted : least) && count <= most / 2)
      count *= 2;
  }
  self->needs[unit] = sqrt(fmax(variance, 0));
  double *site = self->sites + unit * snm_site_length(sampler->n);
  memcpy(site, sampler->intercept, (size_t)sampler->n * sizeof(double));
  snm_write_triangle(sampler->control, snm_write_triangle(sampler->curvature, site + sampler->n));
}

static worker new_worker(const snm_marginal *model, snm_conditional_program compiled) {
  const int32_t n = model->problem->n_parameters, d = model->problem->draws.n_dimensions;
  const int32_t n_tiles = 4 * model->problem->draws.n / SNM_LANES;
  const worker self = {snm_importance_new(model, compiled, SNM_ORDER_SECOND),
                       snm_moments_new(n),
                       snm_projected_new(n),
                       snm_projected_new(n),
                       SNM_NEW(double, d),
                       SNM_NEW(double, d),
                       SNM_NEW(snm_weighed_draws, n_tiles)};
  double *room = SNM_NEW(double, (size_t)n_tiles *(size_t)(d + n + 1) * SNM_LANES);
  for (int32_t tile = 0; tile < n_tiles; tile++, room += (ptrdiff_t)(d + n + 1) * SNM_LANES)
    self.kept[tile] = (snm_weighed_draws){{room, d, SNM_LANES},
                                          {room + (ptrdiff_t)d * SNM_LANES, n, SNM_LANES},
                                          room + (ptrdiff_t)(d + n) * SNM_LANES};
  return self;
}

// NOLINTNEXTLINE(readability-non-const-parameter)
void snm_find_sites(const snm_marginal *model, double *sites, double *needs, double *logliks) {
  const snm_problem *problem = model->problem;
  const snm_conditional_program compiled = snm_compile_conditional(problem, SNM_ORDER_SECOND, true);
  pass self = {model, SNM_NEW(worker, problem->threads), sites, needs, logliks};
  for (int32_t thread = 0; thread < problem->threads; thread++)
    self.workers[thread] = new_worker(model, compiled);
  const double work = snm_conditional_work(problem, compiled, SNM_ORDER_SECOND);
  snm_visit_persons(model, MOST_TRIALS * work, fit_site, &self, 0, NULL);
}
