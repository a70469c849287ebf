#include "linalg/small.h"

#include <math.h>

bool snm_small_cholesky(int32_t n, double *matrix) {
  for (ptrdiff_t i = 0; i < n; i++) {
    for (ptrdiff_t j = 0; j <= i; j++) {
      double rest = matrix[i * n + j];
      for (ptrdiff_t k = 0; k < j; k++)
        rest -= matrix[i * n + k] * matrix[j * n + k];
      if (i == j && !(rest > 0 && rest < INFINITY))
        return false;
      matrix[i * n + j] = i == j ? sqrt(rest) : rest / matrix[j * n + j];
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
