#include "sample/posterior.h"

#include <math.h>
#include <string.h>

void snm_set_metric(snm_target *target, const double *root) {
  const int32_t n = target->prior.n;
  target->root = snm_panels_of(root, n, n);
  target->transposed = snm_transpose(target->root, snm_panels_new(n, n));
}

snm_posterior *snm_posterior_new(const snm_target *target, const double *origin) {
  const int32_t n = target->prior.n;
  snm_posterior *self = SNM_NEW(snm_posterior, 1);
  *self = (snm_posterior){.target = target,
                          .origin = origin,
                          .latent = target->hierarchy ? snm_latent_new(target->hierarchy) : NULL,
                          .coordinates = SNM_NEW(double, snm_padded(n)),
                          .parameters = SNM_NEW(double, n),
                          .gradient = SNM_NEW(double, n),
                          .work = SNM_NEW(double, snm_prior_work(&target->prior))};
  return self;
}

/* result = matrix' x, in whole tiles. */
static void multiply(const snm_kernels *kernels, snm_panels matrix, const double *x,
                     double *result) {
  for (int32_t j = 0; j < matrix.n_columns; j += SNM_LANES)
    kernels->combine(x, 1, snm_at(matrix, 0, j), matrix.n_rows, result + j);
}

void snm_posterior_locate(snm_posterior *self, const double *position) {
  const snm_target *target = self->target;
  multiply(target->kernels, target->transposed, position, self->coordinates);
  for (int32_t k = 0; k < target->prior.n; k++)
    self->coordinates[k] += self->origin[k];
  snm_constrain(&target->prior, self->coordinates, self->parameters);
}

static double log_likelihood(const snm_posterior *self, const snm_point *point) {
  const snm_objective *objective = self->target->objective;
  const int32_t n = self->target->prior.n;
  if (objective) {
    snm_evaluation loss = {.gradient = self->gradient};
    if (!objective->evaluate(objective, self->parameters, (snm_batch){0}, SNM_GRADIENT, &loss))
      return NAN;
    for (int32_t k = 0; k < n; k++)
      self->gradient[k] = -self->gradient[k];
    return -loss.value;
  }
  memset(self->gradient, 0, (size_t)n * sizeof(double));
  snm_latent_prepare(self->latent, self->parameters);
  return snm_latent_evaluate(self->latent, point->position + snm_padded(n), self->gradient,
                             point->gradient + snm_padded(n));
}

static void evaluate(void *state, snm_point *point) {
  snm_posterior *self = state;
  const snm_target *target = self->target;
  snm_posterior_locate(self, point->position);
  point->log_density = log_likelihood(self, point);
  point->log_density += snm_log_prior(&target->prior, self->parameters, self->gradient, self->work);
  point->log_density += snm_pull_back(&target->prior, self->coordinates, self->gradient);
  multiply(target->kernels, target->root, self->gradient, point->gradient);
}

snm_density snm_posterior_density(snm_posterior *self) {
  const snm_target *target = self->target;
  const ptrdiff_t length = snm_padded(target->prior.n) + snm_latent_length(target);
  return (snm_density){(int32_t)(length / SNM_LANES), target->prior.n, evaluate, self,
                       target->kernels};
}
