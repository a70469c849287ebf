/* A lower triangular matrix L whose elements are parameters or constants. */
#ifndef SNM_FACTOR_H
#define SNM_FACTOR_H

#include "simd/kernels.h"

/* Both arrays hold the triangle row by row. */
typedef struct {
  int32_t n;
  const int32_t *parameter; /* SNM_NONE for a constant */
  const double *constant;
} snm_factor;

/* Fills in the lower triangles of L and of its inverse, which are square and stored by row. Returns
 * log |det L|. */
double snm_read_factor(snm_factor factor, const double *parameters, double *matrix,
                       double *inverse);

/* Adds to the gradient the slope in one element. */
static inline void snm_add_factor_slope(snm_factor factor, ptrdiff_t row, ptrdiff_t column,
                                        double slope, double *gradient) {
  const int32_t parameter = factor.parameter[snm_row_start(row) + column];
  if (parameter != SNM_NONE)
    gradient[parameter] += slope;
}

#endif
