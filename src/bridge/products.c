/* A matrix product on the vector kernels. R's own BLAS is often the reference one, which is ten
 * times slower, and another would make results depend on its threads. */
#include "bridge/entry_points.h"
#include "bridge/problem.h"

#include <string.h>

/* So many rows of a panel stay in the first-level cache. */
enum { DEPTH = 64 };

SEXP snm_call_cross_product(SEXP left, SEXP right, SEXP machine) {
  snm_require(Rf_isMatrix(left) && Rf_isMatrix(right) && Rf_nrows(left) == Rf_nrows(right), "left");
  const ptrdiff_t depth = Rf_nrows(left), n_rows = Rf_ncols(left), n_columns = Rf_ncols(right);
  const double *a = snm_doubles(left, SNM_ANY_LENGTH, "left");
  const double *b = snm_doubles(right, SNM_ANY_LENGTH, "right");
  const snm_kernels *kernels = snm_unpack_kernels(machine);
  double *panel = SNM_NEW(double, DEPTH *SNM_LANES), *part = SNM_NEW(double, SNM_LANES);
  double *sums = SNM_NEW(double, n_rows *SNM_LANES);
  SEXP product = PROTECT(Rf_allocMatrix(REALSXP, (int)n_rows, (int)n_columns));
  double *result = REAL(product);
  for (ptrdiff_t column = 0; column < n_columns; column += SNM_LANES) {
    const ptrdiff_t width = n_columns - column < SNM_LANES ? n_columns - column : SNM_LANES;
    memset(sums, 0, (size_t)n_rows * SNM_LANES * sizeof(double));
    for (ptrdiff_t first = 0; first < depth; first += DEPTH) {
      const int32_t count = (int32_t)(depth - first < DEPTH ? depth - first : DEPTH);
      for (ptrdiff_t lane = 0; lane < width; lane++)
        for (ptrdiff_t k = 0; k < count; k++)
          panel[k * SNM_LANES + lane] = b[(column + lane) * depth + first + k];
      for (ptrdiff_t i = 0; i < n_rows; i++) {
        kernels->combine(a + i * depth + first, 1, panel, count, part);
        kernels->add_scaled(1, part, SNM_LANES, sums + i * SNM_LANES);
      }
    }
    for (ptrdiff_t lane = 0; lane < width; lane++)
      for (ptrdiff_t i = 0; i < n_rows; i++)
        result[(column + lane) * n_rows + i] = sums[i * SNM_LANES + lane];
    snm_poll_interrupt();
  }
  UNPROTECT(1);
  return product;
}
