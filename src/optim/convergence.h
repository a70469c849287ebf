/* The one meaning of convergence, for every method. Whether estimates run to infinity is a question
 * about a likelihood's scores, which R/fit-diagnose.R asks afterwards. */
#ifndef SNM_CONVERGENCE_H
#define SNM_CONVERGENCE_H

#include "optim/run.h"

/* Judges run->x on the full data, evaluating what it does not yet know, and sets run->criterion:
 * for a likelihood the distance sqrt(g' H^-1 g), for any other objective the norm of the mean
 * gradient, both over the parameters that are not at an active bound. Returns SNM_CONVERGED,
 * SNM_SINGULAR, SNM_NOT_FINITE or SNM_RUNNING. */
snm_status snm_judge(snm_run *run);

/* The same for a run that cannot improve, so SNM_KINK or SNM_STALLED in place of SNM_RUNNING.
 * `beyond` is NULL, or the gradient just past the kink. */
snm_status snm_judge_stalled(snm_run *run, const double *beyond);

/* Every mix of the gradients on the two sides of a kink is a subgradient. Overwrites `beyond` with
 * the one of least distance, whose Newton step runs along the kink. False if H is not definite. */
bool snm_blend_gradients(snm_run *run, double *beyond);

#endif
