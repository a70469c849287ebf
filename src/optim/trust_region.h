/* Newton steps held within a radius and within the bounds, for any Hessian. */
#ifndef SNM_TRUST_REGION_H
#define SNM_TRUST_REGION_H

#include "optim/run.h"
#include "optim/subspace.h"

typedef struct {
  const snm_run *run;
  snm_subspace *space;
  double radius;     /* 0 until the first proposal */
  double *curvature; /* the largest seen lately in each parameter, for one unit */
  bool *held;        /* parameters that the caller keeps still */

  /* The last proposal. */
  double *trial, *step;
  double length;    /* about the change in an average unit's utilities */
  double gain;      /* the fall in the loss that the quadratic model predicts */
  bool is_interior; /* the radius did not limit it */
  bool is_newton;   /* interior, and the Hessian was positive definite */
  double *target, *slope, *reduced;
} snm_region;

snm_region *snm_region_new(const snm_run *run);

/* Proposes a step from run->x, given a gradient and Hessian summed over `n_units`. */
void snm_region_propose(snm_region *region, const double *gradient, const double *hessian,
                        double n_units);

/* The same, but the parameters keep the scales of the last proposal. */
void snm_region_solve(snm_region *region, const double *gradient, const double *hessian,
                      double n_units);

/* Resizes the region by how the proposal fared, and says whether to take it. `after` is NAN if the
 * loss was not finite there. */
bool snm_region_accepts(snm_region *region, double before, double after);

#endif
