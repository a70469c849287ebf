#define USE_FC_LEN_T
#define STRICT_R_HEADERS
#include "linalg/linalg.h"

#include <Rconfig.h>
#include <R_ext/BLAS.h>
#include <R_ext/Lapack.h>
#include <math.h>
#include <string.h>

static const int UNIT_STRIDE = 1;

double snm_dot(int32_t n, const double *x, const double *y) {
  return F77_CALL(ddot)(&n, x, &UNIT_STRIDE, y, &UNIT_STRIDE);
}

double snm_norm(int32_t n, const double *x) {
  return F77_CALL(dnrm2)(&n, x, &UNIT_STRIDE);
}

void snm_copy(size_t n, const double *from, double *to) {
  if (n > 0) /* an empty array may be NULL */
    memmove(to, from, n * sizeof(double));
}

bool snm_all_finite(size_t n, const double *x) {
  for (size_t i = 0; i < n; i++)
    if (!isfinite(x[i]))
      return false;
  return true;
}

void snm_add_scaled(int32_t n, double a, const double *x, double *y) {
  F77_CALL(daxpy)(&n, &a, x, &UNIT_STRIDE, y, &UNIT_STRIDE);
}

void snm_symmetric_times(int32_t n, const double *matrix, const double *x, double *y) {
  const double one = 1, zero = 0;
  if (n > 0)
    F77_CALL(dsymv)("L", &n, &one, matrix, &n, x, &UNIT_STRIDE, &zero, y, &UNIT_STRIDE FCONE);
}

void snm_add_symmetric(int32_t n, double a, const double *x, const double *y, double *matrix) {
  if (n > 0)
    F77_CALL(dsyr2)("L", &n, &a, x, &UNIT_STRIDE, y, &UNIT_STRIDE, matrix, &n FCONE);
}

bool snm_add_secant(int32_t n, const double *s, const double *y, double *work, double *matrix) {
  snm_symmetric_times(n, matrix, s, work);
  const double observed = snm_dot(n, s, y), expected = snm_dot(n, s, work);
  if (!(observed > 0 && expected > 0))
    return false;
  snm_add_symmetric(n, 0.5 / observed, y, y, matrix);
  snm_add_symmetric(n, -0.5 / expected, work, work, matrix);
  return true;
}

void snm_set_identity(int32_t n, double *matrix) {
  memset(matrix, 0, (size_t)n * (size_t)n * sizeof(double));
  for (ptrdiff_t k = 0; k < n; k++)
    matrix[k * n + k] = 1;
}

bool snm_cholesky(int32_t n, double *matrix) {
  int info = 0;
  if (n > 0)
    F77_CALL(dpotrf)("L", &n, matrix, &n, &info FCONE);
  for (ptrdiff_t k = 0; k < n && info == 0; k++) {
    const int length = (int)k + 1; /* a row of L has the squared length A_kk */
    const double diagonal = F77_CALL(ddot)(&length, matrix + k, &n, matrix + k, &n);
    info = !(matrix[k * n + k] * matrix[k * n + k] > SNM_FLAT * diagonal);
  }
  return info == 0;
}

void snm_cholesky_solve(int32_t n, const double *factor, double *b) {
  const int one_column = 1;
  int info = 0;
  if (n > 0)
    F77_CALL(dpotrs)("L", &n, &one_column, factor, &n, b, &n, &info FCONE);
}

bool snm_eigen(int32_t n, double *matrix, double *values, double *work) {
  const int work_size = SNM_EIGEN_WORK(n);
  int info = 0;
  if (n > 0)
    F77_CALL(dsyev)("V", "L", &n, matrix, &n, values, work, &work_size, &info FCONE FCONE);
  return info == 0;
}
