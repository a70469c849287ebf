#include "linalg/small.h"

#include <math.h>

/* By columns, four rows at a time, since their sums do not wait for each other. Past the last row,
 * that one stands in. */
bool snm_small_cholesky(int32_t n, double *matrix) {
  for (ptrdiff_t j = 0; j < n; j++) {
    const double *pivot = matrix + j * n;
    for (ptrdiff_t i = j; i < n; i += 4) {
      const double *a = matrix + i * n, *b = i + 1 < n ? a + n : a, *c = i + 2 < n ? b + n : b,
                   *d = i + 3 < n ? c + n : c;
      double rest[4] = {a[j], b[j], c[j], d[j]};
      for (ptrdiff_t k = 0; k < j; k++) {
        rest[0] -= a[k] * pivot[k];
        rest[1] -= b[k] * pivot[k];
        rest[2] -= c[k] * pivot[k];
        rest[3] -= d[k] * pivot[k];
      }
      if (i == j && !(rest[0] > 0 && rest[0] < INFINITY))
        return false;
      for (ptrdiff_t r = 0; r < 4 && i + r < n; r++)
        matrix[(i + r) * n + j] = i + r == j ? sqrt(rest[r]) : rest[r] / pivot[j];
    }
  }
  return true;
}

static void subtract_row(double factor, const double *restrict from, double *restrict row,
                         int32_t width) {
  for (int32_t k = 0; k < width; k++)
    row[k] -= factor * from[k];
}

static void divide_row(double divisor, double *row, int32_t width) {
  const double inverse = 1 / divisor;
  for (int32_t k = 0; k < width; k++)
    row[k] *= inverse;
}

void snm_small_solve(int32_t n, const double *factor, double *b, int32_t width, int32_t stride) {
  for (ptrdiff_t i = 0; i < n; i++) {
    for (ptrdiff_t j = 0; j < i; j++)
      subtract_row(factor[i * n + j], b + j * stride, b + i * stride, width);
    divide_row(factor[i * n + i], b + i * stride, width);
  }
  for (ptrdiff_t i = n - 1; i >= 0; i--) {
    for (ptrdiff_t j = i + 1; j < n; j++)
      subtract_row(factor[j * n + i], b + j * stride, b + i * stride, width);
    divide_row(factor[i * n + i], b + i * stride, width);
  }
}
