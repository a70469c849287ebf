/* Small matrices, one in each lane. A triangle is a tile for each element, row by row, and a factor
 * R keeps the reciprocals of its diagonal. */

INLINE const vector *nth_tile(const double *tiles, ptrdiff_t k) {
  return (const vector *)(tiles + k * SNM_LANES);
}

INLINE vector *nth_result(double *tiles, ptrdiff_t k) {
  return (vector *)(tiles + k * SNM_LANES);
}

INLINE void subtract_product(vector *sum, const vector *a, const vector *b) {
  EACH(v) sum[v] -= a[v] * b[v];
}

static TARGET void combine(const double *scalars, ptrdiff_t stride, const double *tiles,
                           int32_t count, double *result) {
  vector sum[VECTORS];
  EACH(v) sum[v] = splat(0);
  for (ptrdiff_t k = 0; k < count; k++) {
    const double scalar = scalars[k * stride];
    if (scalar != 0) {
      EACH(v) sum[v] += scalar * nth_tile(tiles, k)[v];
    }
  }
  EACH(v) nth_result(result, 0)[v] = sum[v];
}

static TARGET void add_products(double sign, const double *tile, const double *tiles, int32_t count,
                                double *results) {
  vector factor[VECTORS];
  EACH(v) factor[v] = sign * nth_tile(tile, 0)[v];
  for (ptrdiff_t k = 0; k < count; k++) {
    EACH(v) nth_result(results, k)[v] += factor[v] * nth_tile(tiles, k)[v];
  }
}

static TARGET void factor_lanes(int32_t n, const double *matrix, const double *shift,
                                double *factor, double *log_determinant) {
  vector *total = nth_result(log_determinant, 0);
  EACH(v) total[v] = splat(0);
  for (ptrdiff_t j = 0; j < n; j++) {
    const ptrdiff_t column = snm_row_start(j);
    for (ptrdiff_t i = j; i < n; i++) {
      const ptrdiff_t row = snm_row_start(i);
      vector sum[VECTORS], *result = nth_result(factor, row + j);
      EACH(v) sum[v] = nth_tile(matrix, row + j)[v] + shift[row + j];
      for (ptrdiff_t k = 0; k < j; k++)
        subtract_product(sum, nth_tile(factor, row + k), nth_tile(factor, column + k));
      if (i > j) {
        EACH(v) result[v] = sum[v] * nth_tile(factor, column + j)[v];
      } else {
        EACH(v) result[v] = 1 / square_root(sum[v]);
      }
    }
  }
  /* One logarithm serves four elements, whose product overflows only beyond 1e77 each. */
  for (ptrdiff_t first = 0; first < n; first += 4) {
    vector product[VECTORS];
    EACH(v) product[v] = splat(1);
    for (ptrdiff_t j = first; j < first + 4 && j < n; j++) {
      EACH(v) product[v] *= nth_tile(factor, snm_row_start(j) + j)[v];
    }
    EACH(v) total[v] -= vector_log(product[v]);
  }
}

static TARGET void solve_lanes(int32_t n, const double *factor, bool transposed, const double *b,
                               double *x) {
  for (ptrdiff_t step = 0; step < n; step++) {
    const ptrdiff_t i = transposed ? n - 1 - step : step, row = snm_row_start(i);
    vector sum[VECTORS];
    EACH(v) sum[v] = nth_tile(b, i)[v];
    for (ptrdiff_t k = n - 1; transposed && k > i; k--)
      subtract_product(sum, nth_tile(factor, snm_row_start(k) + i), nth_tile(x, k));
    for (ptrdiff_t k = 0; !transposed && k < i; k++)
      subtract_product(sum, nth_tile(factor, row + k), nth_tile(x, k));
    EACH(v) nth_result(x, i)[v] = sum[v] * nth_tile(factor, row + i)[v];
  }
}

/* The Cholesky recurrence in reverse: G_ik R_kk = S_ik - sum over j > k of G_ij R_jk, for the
 * slopes S in R. */
static TARGET void factor_slopes(int32_t n, const double *factor, const double *left,
                                 const double *right, double *slopes) {
  for (ptrdiff_t k = n - 1; k >= 0; k--) {
    const vector *reciprocal = nth_tile(factor, snm_row_start(k) + k);
    for (ptrdiff_t i = n - 1; i >= k; i--) {
      const ptrdiff_t row = snm_row_start(i);
      vector sum[VECTORS];
      EACH(v) sum[v] = i == k ? -reciprocal[v] : splat(0);
      subtract_product(sum, nth_tile(left, i), nth_tile(right, k));
      subtract_product(sum, nth_tile(left, n + i), nth_tile(right, n + k));
      for (ptrdiff_t j = k + 1; j < n; j++) {
        const ptrdiff_t other = snm_row_start(j);
        subtract_product(sum, nth_tile(slopes, j <= i ? row + j : other + i),
                         nth_tile(factor, other + k));
      }
      EACH(v) nth_result(slopes, row + k)[v] = sum[v] * reciprocal[v];
    }
  }
}

static TARGET void share_lanes(int32_t count, double *tiles, double *log_total) {
  EACH(v) {
    vector top = nth_tile(tiles, 0)[v], total = splat(0);
    for (ptrdiff_t k = 1; k < count; k++)
      top = larger(nth_tile(tiles, k)[v], top);
    for (ptrdiff_t k = 0; k < count; k++)
      total += nth_result(tiles, k)[v] = bounded_exp(nth_tile(tiles, k)[v] - top);
    const vector reciprocal = 1 / total;
    for (ptrdiff_t k = 0; k < count; k++)
      nth_result(tiles, k)[v] *= reciprocal;
    nth_result(log_total, 0)[v] = top + vector_log(total);
  }
}
