/* The state of one minimisation, which every method shares: the point, the bounds, the count of
 * work done and the trace. */
#ifndef SNM_RUN_H
#define SNM_RUN_H

#include "objective.h"

/* R/fit-minimize.R lists these in the same order. */
typedef enum {
  SNM_RUNNING,
  SNM_CONVERGED,
  SNM_KINK,           /* within 0.01 standard errors, and no step improves */
  SNM_SINGULAR,       /* stationary, but the Hessian is not positive definite */
  SNM_MAX_ITERATIONS, /* out of iterations */
  SNM_EPOCHS,         /* a fixed-batch method has drawn all its batches */
  SNM_STALLED,        /* no step improves */
  SNM_NOT_FINITE      /* the objective cannot be evaluated at the start */
} snm_status;

/* One row of the trace. Row 0 is the start. */
typedef struct {
  double epoch, passes, seconds;
  double value;       /* mean loss, over the batch unless the run traces the full data */
  double criterion;   /* distance or gradient norm; NAN where it was not computed */
  double step;        /* step length, as the method measures it */
  int32_t batch_size; /* units */
  int32_t n_draws;    /* 0 for all */
  const double *x;    /* only if the run traces the full data */
  bool newton;        /* the step used the Hessian as it is */
} snm_record;

typedef struct snm_run {
  const snm_objective *objective;
  int32_t n; /* parameters */
  double *x;
  const double *lower, *upper; /* infinite where there is no bound */
  double tolerance;
  int32_t max_iterations;
  bool trace_full_data; /* record the full-data loss, which counts in neither passes nor seconds */
  /* Called after each record, if not NULL. */
  void (*observe)(const struct snm_run *run, const snm_record *record);
  void *observer;

  snm_status status;
  int32_t iterations;
  double epochs, passes, started;
  snm_record *trace;
  int32_t n_records, trace_capacity;

  /* Full-data sums at x. They hold what `known` lists, and nothing if it is negative. */
  snm_evaluation at_x;
  int32_t known;
  double criterion;              /* at x; NAN if the Hessian is not positive definite */
  struct snm_subspace *subspace; /* working memory of the convergence test */
} snm_run;

static const snm_batch SNM_ALL_UNITS = {NULL, 0, 0};

/* Copies `start`. The caller then sets tolerance, max_iterations and the tracing fields. */
snm_run *snm_run_new(const snm_objective *objective, const double *start, const double *lower,
                     const double *upper);

/* Room for what `wanted` lists. */
snm_evaluation snm_evaluation_new(int32_t n, unsigned wanted);

/* Sums over a batch. Counts the passes and looks for an interrupt. */
bool snm_run_evaluate(snm_run *run, const double *x, snm_batch batch, unsigned wanted,
                      snm_evaluation *result);

/* Makes at_x hold at least `wanted`, evaluating only if it does not. */
bool snm_run_require(snm_run *run, unsigned wanted);

/* Sets x, and forgets at_x. */
void snm_run_move(snm_run *run, const double *x);

/* Sets x and at_x, from an evaluation there that holds `held`, which gets the old memory. */
void snm_run_accept(snm_run *run, const double *x, snm_evaluation *evaluation, unsigned held);

/* Whether parameter k sits on a bound that the gradient pushes it through. */
bool snm_is_pressed(const snm_run *run, const double *x, const double *gradient, int32_t k);

/* The least change in a loss that rounding cannot explain. */
double snm_rounding(double value);

/* Appends a record for the current x, filling in its epoch, passes and seconds. */
void snm_run_record(snm_run *run, snm_record record);

#endif
