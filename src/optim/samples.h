/* Samples of the units, and what one can tell of a step on all of them. */
#ifndef SNM_SAMPLES_H
#define SNM_SAMPLES_H

#include "optim/trust_region.h"

/* About `size` units, the same ones every time. */
snm_batch snm_sample_units(int32_t n_units, int32_t size);

/* The size of a last sample whose optimum is near enough for snm_correct_by_sample(), at the least
 * cost. It is 0 if one in `usual` units will do, or if the two would cost nearly a pass. */
int32_t snm_size_before_correction(const snm_run *run, int32_t usual);

/* Whether the optimum of a sample of this size is near enough for that. */
bool snm_expects_correction(const snm_run *run, int32_t size);

/* Adds the third-order term to the region's Newton step, if a sample can find it well enough to end
 * the run. Returns whether it did. */
bool snm_correct_by_sample(snm_region *region, snm_run *run);

#endif
