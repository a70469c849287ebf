/* Matrices of a few rows, stored by row. Unlike LAPACK's, these routines may run on any thread. */
#ifndef SNM_SMALL_H
#define SNM_SMALL_H

#include "host.h"

static inline double snm_small_dot(ptrdiff_t n, const double *x, const double *y) {
  double sum = 0;
  for (ptrdiff_t k = 0; k < n; k++)
    sum += x[k] * y[k];
  return sum;
}

/* Overwrites the lower triangle with L, where A = L L'. False if A is not positive definite. */
bool snm_small_cholesky(int32_t n, double *matrix);

/* Overwrites b with (L L')^-1 b. It has n rows of `width` values, `stride` apart. */
void snm_small_solve(int32_t n, const double *factor, double *b, int32_t width, int32_t stride);

#endif
