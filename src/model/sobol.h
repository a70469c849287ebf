#ifndef SNM_SOBOL_H
#define SNM_SOBOL_H

#include "host.h"

/* The first n Sobol points as 32-bit fractions, dimension after dimension, with Owen's scramble. */
const uint32_t *snm_scrambled_sobol(int32_t n, int32_t n_dimensions, uint64_t seed);

/* The 32 direction numbers of each dimension, for a caller that makes the points one by one. */
const uint32_t *snm_sobol_directions(int32_t n_dimensions);

#endif
