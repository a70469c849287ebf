/* The passes that integrate over each person's draws. */
#include "model/importance.h"

#include <math.h>

typedef struct {
  snm_importance *sampler;
  snm_person_moments moments;
  snm_machine outputs;
} worker;

typedef struct {
  const snm_marginal *model;
  worker *workers;
  bool with_derivatives;
  double *results, *means;
  snm_panels covariance; /* L L' */
} pass;

static void run(pass *self, snm_person_visit *visit) {
  const snm_problem *problem = self->model->problem;
  const snm_order order = self->with_derivatives ? SNM_ORDER_SECOND : SNM_ORDER_VALUE;
  const snm_conditional_program compiled = snm_compile_conditional(problem, order, true);
  const snm_program *outputs = self->means
                                   ? snm_compile_outputs(&problem->graph, problem->classes->outputs,
                                                         problem->n_outputs, SNM_PANEL_DRAWS)
                                   : NULL;
  self->workers = SNM_NEW(worker, problem->threads);
  for (int32_t thread = 0; thread < problem->threads; thread++)
    self->workers[thread] = (worker){
        snm_importance_new(self->model, compiled, order), snm_moments_new(problem->n_parameters),
        outputs ? snm_machine_at(problem, outputs, self->model->x) : (snm_machine){0}};
  const snm_panels root = self->workers->sampler->factor_transposed;
  self->covariance = snm_panels_new(root.n_rows, root.n_rows);
  snm_cross_product(problem->kernels, root, root, root.n_rows, self->covariance);
  snm_visit_persons(self->model, snm_conditional_work(problem, compiled, order), visit, self, 0,
                    NULL);
}

/* Adds the latest draws' weighted (x + L z)'g. */
static void add_ray_slopes(const snm_importance *sampler, double *sum) {
  const snm_weighed_draws latest = sampler->latest;
  _Alignas(64) double slope[SNM_LANES];
  sampler->kernels->combine(sampler->model->x, 1, latest.gradient.values, sampler->n, slope);
  for (int32_t i = 0; i < sampler->d; i++)
    sampler->kernels->add_products(1, snm_at(sampler->draws, i, 0), snm_at(latest.gradient, i, 0),
                                   1, slope);
  sampler->kernels->add_weighted(latest.weight, slope, 1, sum);
}

/* x's + tr(L L' (s s' - W)) */
static double implied_ray_slope(const pass *self, const worker *own) {
  const double *score = own->moments.score;
  double slope = 0;
  for (int32_t i = 0; i < own->sampler->n; i++)
    slope += self->model->x[i] * score[i];
  for (int32_t i = 0; i < own->sampler->d; i++)
    for (int32_t j = 0; j < own->sampler->d; j++)
      slope += *snm_at(self->covariance, i, j) *
               (score[i] * score[j] - *snm_at(own->moments.information, i, j));
  return slope;
}

// NOLINTNEXTLINE(readability-non-const-parameter)
static void integrate_person(void *context, int32_t unit, int32_t thread, double *slot) {
  (void)slot;
  const pass *self = context;
  const worker *own = self->workers + thread;
  snm_importance *sampler = own->sampler;
  const int32_t count = self->model->counts[unit];
  double *result = self->results + unit * snm_result_length(sampler->n, self->with_derivatives);
  double ray_slopes = 0;
  snm_begin_person(sampler, unit);
  snm_begin_draws(sampler, unit, 0);
  for (int32_t first = 0; first < count; first += SNM_LANES) {
    snm_take_draws(sampler, first);
    if (self->with_derivatives) {
      snm_add_latest_draws(sampler, first);
      add_ray_slopes(sampler, &ray_slopes);
    }
  }
  *result = sampler->reference + log(sampler->total / count);
  if (!self->with_derivatives)
    return;
  snm_finish_draws(sampler, own->moments);
  memcpy(result + 1, own->moments.score, (size_t)sampler->n * sizeof(double));
  double *gap = snm_write_triangle(own->moments.information, result + 1 + sampler->n);
  *gap = implied_ray_slope(self, own) - ray_slopes / sampler->total;
}

// NOLINTNEXTLINE(readability-non-const-parameter)
void snm_integrate_persons(const snm_marginal *model, bool with_derivatives, double *results) {
  run(&(pass){.model = model, .with_derivatives = with_derivatives, .results = results},
      integrate_person);
}

// NOLINTNEXTLINE(readability-non-const-parameter)
static void average_outputs(void *context, int32_t unit, int32_t thread, double *slot) {
  (void)slot;
  const pass *self = context;
  const worker *own = self->workers + thread;
  const snm_problem *problem = self->model->problem;
  snm_importance *sampler = own->sampler;
  const int32_t count = self->model->counts[unit];
  const snm_lanes units = {.items = {unit}, .count = 1};
  snm_visit at = snm_begin_visit(&sampler->conditional->work, own->outputs, &units, 0);
  snm_begin_person(sampler, unit);
  snm_begin_draws(sampler, unit, 0);
  for (int32_t first = 0; first < count; first += SNM_LANES) {
    snm_take_draws(sampler, first);
    snm_add_tile_means(&at, sampler->draws.values, SNM_LANES, first, sampler->latest.weight,
                       self->means);
  }
  self->results[unit] = sampler->reference + log(sampler->total / count);
  for (int32_t rank = 0; rank < at.size; rank++) {
    double *row = self->means + snm_group_member(problem->data.situations, unit, rank);
    for (ptrdiff_t column = 0; column < problem->n_columns; column++)
      row[column * problem->data.n_situations] /= sampler->total;
  }
}

// NOLINTNEXTLINE(readability-non-const-parameter)
void snm_marginal_expectations(const snm_marginal *model, double *logliks, double *means) {
  const snm_problem *problem = model->problem;
  memset(means, 0,
         (size_t)problem->data.n_situations * (size_t)problem->n_columns * sizeof(double));
  run(&(pass){.model = model, .results = logliks, .means = means}, average_outputs);
}
