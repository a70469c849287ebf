#include "sample/factor.h"

#include <math.h>

double snm_read_factor(snm_factor factor, const double *parameters, double *matrix,
                       double *inverse) {
  const ptrdiff_t n = factor.n;
  double log_determinant = 0;
  for (ptrdiff_t i = 0, at = 0; i < n; i++) {
    double *row = matrix + i * n;
    for (ptrdiff_t j = 0; j <= i; j++, at++)
      row[j] =
          factor.parameter[at] == SNM_NONE ? factor.constant[at] : parameters[factor.parameter[at]];
    const double reciprocal = 1 / row[i];
    log_determinant += log(fabs(row[i]));
    for (ptrdiff_t j = 0; j <= i; j++) {
      double sum = i == j;
      for (ptrdiff_t k = j; k < i; k++)
        sum -= row[k] * inverse[k * n + j];
      inverse[i * n + j] = sum * reciprocal;
    }
  }
  return log_determinant;
}
