/* Regularised stochastic BFGS (Mokhtari and Ribeiro 2014). It moves along -(B^-1 + gamma I) g, and
 * keeps the eigenvalues of its Hessian estimate B above delta. */
#include "linalg/linalg.h"
#include "optim/rule.h"

typedef struct {
  double *estimate, *factor, *modified, *product;
  double delta;
} res;

static void *begin(int32_t n, const snm_settings *settings) {
  const size_t square = (size_t)n * (size_t)n;
  res *self = SNM_NEW(res, 1);
  *self = (res){SNM_NEW(double, square), SNM_NEW(double, square), SNM_NEW(double, n),
                SNM_NEW(double, n), settings->res_delta};
  snm_set_identity(n, self->estimate);
  return self;
}

static bool find_direction(void *state, const snm_point *point, double *direction) {
  const res *self = state;
  snm_damped_cholesky(point->n, self->estimate, self->factor);
  snm_steepest_descent(point, direction);
  snm_cholesky_solve(point->n, self->factor, direction);
  snm_add_scaled(point->n, -point->settings->res_gamma, point->gradient, direction);
  return false;
}

/* With r = y - delta s, B gains r r' / s'r - B s s'B / s'B s + delta I. */
static void learn(void *state, int32_t n, const double *s, const double *y) {
  const res *self = state;
  snm_copy((size_t)n, y, self->modified);
  snm_add_scaled(n, -self->delta, s, self->modified);
  if (!snm_add_secant(n, s, self->modified, self->product, self->estimate))
    return;
  for (ptrdiff_t k = 0; k < n; k++)
    self->estimate[k * n + k] += self->delta;
}

const snm_rule snm_res_rule = {
    .wanted = SNM_GRADIENT, .begin = begin, .direction = find_direction, .learn = learn};
