/* The default method: trust-region Newton steps on a sample that grows to the whole data. */
#ifndef SNM_ADAPTIVE_H
#define SNM_ADAPTIVE_H

#include "optim/settings.h"
#include "optim/trust_region.h"

/* The settings' normalising map, if any, is applied between stages. */
void snm_adaptive(snm_run *run, const snm_settings *settings);

/* Its end: exact Newton steps on the full data from the run's current point, until a verdict. A
 * sample may correct the first. */
void snm_full_batch_newton(snm_region *region, snm_run *run, bool may_sample);

#endif
