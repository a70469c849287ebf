/* Halley's correction of a Newton step, from the change in the Hessian over the step before. */
#ifndef SNM_HALLEY_H
#define SNM_HALLEY_H

#include "optim/trust_region.h"

typedef struct {
  double *step;    /* the last one taken */
  double *hessian; /* from before it; NULL unless it was a Newton step */
  double *dual, *change, *rest;
} snm_halley;

snm_halley snm_halley_new(int32_t n);

/* Notes that the region's proposal was taken. The next proposal overwrites `old_hessian`. */
void snm_halley_remember(snm_halley *memory, const snm_region *region, double *old_hessian);

/* As snm_region_propose(). Returns a guess at the distance that the step leaves, in standard
 * errors. */
double snm_halley_propose(snm_halley *memory, snm_region *region, const snm_evaluation *at,
                          double n_units);

#endif
