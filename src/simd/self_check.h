#ifndef SNM_SELF_CHECK_H
#define SNM_SELF_CHECK_H

#include "simd/kernels.h"

/* Whether every kernel and every instruction gives the baseline's results, but for rounding. It
 * guards against a compiler or a processor on which these kernels were never tested. */
bool snm_kernels_agree(const snm_kernels *kernels);

#endif
