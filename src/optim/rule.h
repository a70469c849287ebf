/* A method that the driver runs is a rule for the next direction. It sees the mean loss in scaled
 * units. A parameter at an active bound has gradient 0 and a row of the identity matrix. */
#ifndef SNM_RULE_H
#define SNM_RULE_H

#include "objective.h"
#include "optim/settings.h"

typedef struct {
  int32_t n;
  const snm_settings *settings;
  const double *gradient;
  const double *matrix;      /* the Hessian or outer product that the rule wants, or NULL */
  double gradient_tolerance; /* a norm below this is as good as 0 */
} snm_point;

typedef struct {
  unsigned wanted; /* SNM_GRADIENT, SNM_HESSIAN or SNM_OUTER */
  bool shuffles;   /* batches walk through shuffled passes, rather than being drawn afresh */
  /* The rule's own memory; may be NULL. */
  void *(*begin)(int32_t n, const snm_settings *settings);
  /* Returns whether this is a Newton step with the matrix as it is. */
  bool (*direction)(void *state, const snm_point *point, double *direction);
  /* If not NULL, is told the step taken and the change of the gradient on the same batch. */
  void (*learn)(void *state, int32_t n, const double *step, const double *change);
} snm_rule;

extern const snm_rule snm_gradient_rule, snm_adagrad_rule, snm_newton_rule, snm_bhhh_rule,
    snm_stochastic_newton_rule, snm_memory_rule, snm_bfgs_rule, snm_lbfgs_rule, snm_sr1_rule,
    snm_res_rule, snm_optiq_rule;

/* direction = -gradient */
void snm_steepest_descent(const snm_point *point, double *direction);

/* Factors matrix + mu I, for the first mu in 0, max |diagonal| / 1000, twice that, ... that makes
 * it definite. Returns whether mu is 0. */
bool snm_damped_cholesky(int32_t n, const double *matrix, double *factor);

#endif
